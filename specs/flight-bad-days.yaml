# Does the day's humidity explain the bad days: the mean departure delay that one day in ten exceeds?
# The quantile loss fits that limit, where least squares would fit the ordinary day.
data:
  table: data/nyc_weather/covariates.csv
  curves:
    humidity: {path: data/nyc_weather/humidity.csv, axis: hour}
units: {mean_departure_delay: minutes, humidity: percentage point}
response: mean_departure_delay
loss: {type: quantile, level: 0.9}
terms:
  - type: functional
    variables: [humidity]
  - type: scalar
    variables: [airport]
time: date  # one day is like the last, and the three airports share its weather
