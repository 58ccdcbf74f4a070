# Three kinds of term under one robust loss: the kind of day, the temperature at the same hour,
# and the humidity of the hours before. Huber's loss limits the pull of unusual days.
data:
  table: data/bikeshare/covariates.csv
  curves:
    rentals: {path: data/bikeshare/rentals.csv, axis: hour}
    temperature: {path: data/bikeshare/temperature.csv, axis: hour}
    humidity: {path: data/bikeshare/humidity.csv, axis: hour}
units: {rentals: bikes/hour, temperature: °C, humidity: percentage point}
# The ids are dates, so the rows count as a series in time.
response: rentals
terms:
  - type: scalar
    variables: [working_day, holiday]
    penalty: {type: group-bridge, exponent: 0.5}
    roughness: 0
  - type: concurrent
    variables: [temperature]
  - type: historical
    variables: [humidity]
    basis: {type: fem-triangle, n_intervals: 8}
    penalty: nested-bridge
    roughness: [1.0e-5, 1.0e-4, 1.0e-3]
loss: huber
tuner: {type: cv, folds: 3}
