"""XML exports of resting ECGs: HL7 aECG and GE MUSE."""
