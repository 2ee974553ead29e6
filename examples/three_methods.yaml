# The three published methods on MIT-BIH and on NIFEADB: ecgcs study examples/three_methods.yaml
# Each database trains its own models, with each method's own recipe. What is missing of a database is downloaded.

methods:
  SDAE: {method: sdae}
  Inception-LSTM: {method: inception-lstm}
  PnP-GMM: {method: pnp-gmm}

tables:
  mitdb: {data: mitdb, rate: &rates [0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6]}
  nifeadb: {data: nifeadb, rate: *rates}
