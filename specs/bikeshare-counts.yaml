# By what factor does each kind of day change the rate of rentals, hour by hour?
# As counts, rentals are never predicted below zero, and their noise may grow with their number.
data:
  table: data/bikeshare/covariates.csv
  curves:
    rentals: {path: data/bikeshare/rentals.csv, axis: hour}
units: {rentals: bikes/hour, mean_temperature: °C}
# The ids are dates, so the rows count as a series in time.
response: rentals
loss: negative-binomial
terms:
  - type: scalar
    variables: [working_day, weather, mean_temperature, mean_wind_speed]
