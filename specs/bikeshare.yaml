# At which hours does each kind of day change the number of bike rentals?
# The group bridge (Wang, Magnotti, Beauchamp and Li, 2022) sets an effect to zero elsewhere.
data:
  table: data/bikeshare/covariates.csv
  curves:
    rentals: {path: data/bikeshare/rentals.csv, axis: hour}
units: {rentals: bikes/hour, mean_temperature: °C}
# The ids are dates, so the rows count as a series in time.
response: rentals
terms:
  - type: scalar
    variables: [working_day, weather, mean_temperature, mean_wind_speed]
    basis: {type: bspline, n_basis: 20}
    penalty: {type: group-bridge, exponent: 0.3}
