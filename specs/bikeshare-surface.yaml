# Which hours' casual riders say something about which hours' registered riders?
# The overlapping group lasso (Bernardi, Canale and Stefanucci, 2023) zeroes the rest of the surface.
data:
  table: data/bikeshare/covariates.csv
  curves:
    registered: {path: data/bikeshare/registered.csv, axis: hour}
    casual: {path: data/bikeshare/casual.csv, axis: hour}
units: {registered: bikes/hour, casual: casual bike/hour}
# The ids are dates, so the rows count as a series in time.
response: registered
terms:
  - type: functional
    variables: [casual]
    basis:
      type: tensor-spline
      s: {type: bspline, n_basis: 14}
      t: {type: bspline, n_basis: 14}
    penalty: {type: overlap-glasso, adaptive: true}
    roughness: 0
  - type: scalar
    variables: [working_day]
    roughness: 0
tuner: {type: cv, rule: one-se}
