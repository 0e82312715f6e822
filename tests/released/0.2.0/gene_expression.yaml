# Does blocking transcription reveal how fast mRNA and protein are made and lost?
#
# Cells are at their steady state until a drug stops transcription. The protein
# is seen by its light, above a background. The values are made up.
name: Gene expression after a block
equations:
  mRNA: active*k_m - d_m*mRNA
  protein: k_p*mRNA - d_p*protein
observe:
  transcripts: mRNA
  light: gain*protein + dark
experiments:
  - name: chase
    parameters: {active: 0}
    initial: {amounts: steady, parameters: {active: 1}}
parameter_sets:
  A: {k_m: 4, d_m: 0.5, k_p: 6, d_p: 0.1, gain: 0.02, dark: 1}
