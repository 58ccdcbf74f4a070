# Which variables move the day's rentals, when storms and holidays must not decide it?
# The exponential squared loss with group SCAD (Cai, Xue and Cao, 2022) gives such days low weights.
data:
  table: data/bikeshare/covariates.csv
  curves:
    rentals: {path: data/bikeshare/rentals.csv, axis: hour}
units:
  rentals: bikes/hour
  mean_temperature: °C
  mean_humidity: percentage point
# The ids are dates, so the rows count as a series in time.
response: rentals
terms:
  - type: scalar
    variables: [working_day, holiday, season, mean_temperature, mean_humidity, mean_wind_speed]
    penalty: group-scad
loss: exponential-squared
tuner: {type: cv, rule: one-se}
