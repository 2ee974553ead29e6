# A paper's results section: ecgcs study examples/study.yaml
# To try the file in a minute or two, add --trainer.max_steps 5 --out results/trial

methods:  # a row's label, then its method and options
  Proposed: {method: network.py:MyDecoder}
  Narrow: {method: network.py:MyDecoder, width: 64}
  Random Φ: {method: network.py:MyDecoder, sensing: gaussian}
  Trained in noise: {method: network.py:MyDecoder, train: {noise_snr: 20, noise_on: measurements}}
  Trained at 4 bits: {method: network.py:MyDecoder, train: {bits: 4}}
  SDAE: {method: sdae}
  Inception-LSTM: {method: inception-lstm}
  PnP-GMM: {method: pnp-gmm}

train: {data: mitdb, trainer: {max_epochs: 20}}

tables:  # the sensing rate is 0.1 unless a table says otherwise
  databases:
    methods: &rivals [Proposed, SDAE, Inception-LSTM, PnP-GMM]
    train: {data: [mitdb, nifeadb]}  # each database trains its own models
    rate: [0.1, 0.3]
    columns: rate  # so each database is a block of rows
    metric: [prd, snr]
  records: {methods: *rivals, rate: [0.1, 0.3], by_record: true, columns: cr, metric: snr}
  noise:
    methods: [Proposed, Trained in noise, SDAE, Inception-LSTM, PnP-GMM]
    noise_snr: [10, 20, 30, null]
    noise_on: measurements
    metric: snr
  bits: {methods: [Proposed, Trained at 4 bits, SDAE, Inception-LSTM, PnP-GMM], bits: [4, 6, 8], metric: snr}
  loss: {methods: [Proposed, PnP-GMM], packet_loss: [0, 0.05, 0.2], metric: snr}  # the other two need every packet
  length: {methods: *rivals, n: [128, 256, 512], metric: snr}
  ablation: {methods: [Proposed, Narrow, Random Φ], metric: [prd, snr, parameters]}
  cost: {methods: *rivals, metric: [snr, parameters, flops, decode_ms]}
