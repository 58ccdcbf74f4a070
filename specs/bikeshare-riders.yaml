# Does rain at the evening peak keep both kinds of rider away?
# A list of responses makes a batch, whose p-values are adjusted together. Run it with `fdaframe batch`.
data:
  table: data/bikeshare/covariates.csv
  curves:
    casual: {path: data/bikeshare/casual.csv, axis: hour}
    registered: {path: data/bikeshare/registered.csv, axis: hour}
units: {casual: bikes/hour, registered: bikes/hour, mean_temperature: °C}
# The ids are dates, so the rows count as a series in time.
response: [casual, registered]
terms:
  - type: scalar
    variables: [working_day, weather, mean_temperature]
tests:
  - {effect: "weather[light rain/snow]", window: [16, 19], alternative: less}
