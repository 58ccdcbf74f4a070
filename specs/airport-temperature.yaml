# At which hours do New York's three airports differ in temperature?
# Their three curves of one day share that day's weather, which a random term takes up.
data:
  table: data/nyc_weather/covariates.csv
  curves:
    temperature: {path: data/nyc_weather/temperature.csv, axis: hour}
units: {temperature: °F}
response: temperature
terms:
  - type: scalar
    variables: [airport]
  - type: random
    variables: [date]
time: date
