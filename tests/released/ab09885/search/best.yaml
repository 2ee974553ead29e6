method:
- sdae
sensing:
- learned
rate:
- 0.1
data: sample
options:
  sdae:
    learning_rate: 0.00152
    loss: relative
