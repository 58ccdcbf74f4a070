# Which of seven weather curves explain the day's mean departure delay at New York's airports?
# The group elastic net (Mahzarnia and Song, 2022) keeps or drops each curve as a whole.
data:
  table: data/nyc_weather/covariates.csv
  curves:
    temperature: {path: data/nyc_weather/temperature.csv, axis: hour}
    dew_point: {path: data/nyc_weather/dew_point.csv, axis: hour}
    humidity: {path: data/nyc_weather/humidity.csv, axis: hour}
    precipitation: {path: data/nyc_weather/precipitation.csv, axis: hour}
    pressure: {path: data/nyc_weather/pressure.csv, axis: hour}
    visibility: {path: data/nyc_weather/visibility.csv, axis: hour}
    wind_speed: {path: data/nyc_weather/wind_speed.csv, axis: hour}
units:
  mean_departure_delay: minutes
  temperature: °F
  dew_point: °F
  humidity: percentage point
  precipitation: inch/hour
  pressure: mbar
  visibility: mile
  wind_speed: mph
response: mean_departure_delay
terms:
  - type: functional
    variables: [temperature, dew_point, humidity, precipitation, pressure, visibility, wind_speed]
    penalty: {type: group-enet, adaptive: true}
  - type: scalar
    variables: [airport]
time: date  # one day is like the last, and the three airports share its weather
