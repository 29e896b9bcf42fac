#+scenario=NAME  required: model1 to model5, paper (all five), or a file of your own
#scenario.KEY=VALUE  changes one of its settings, such as scenario.noise_sd=2
defaults:
  - _self_
  - execution
  - backend: ray

#: The study
replicates: 2000
resamples: 200
seed: 0
sample_size: null     # the scenario's
conditions: null      # factors to cross, as in conditions.sample_size=[200,1000]
effects: null         # all that the scenario has: [homogeneous,heterogeneous]
specifications: null  # likewise: [both_correct,ps_correct,or_correct,both_wrong]
estimands: [ATE, ATT, ATO, ATM, ATEN]  # also ATC, ATB(v), ATTZ(K)
methods: [boot1, boot2, wb_exp1, wb_rad1, wb_exp2, wb_rad2, sand]  # also jack, jack_skew, or all
spread: default       # sd or iqr; by default sd for boot1 and boot2, iqr for wild bootstraps
level: 0.95
analyses: null        # your own, in place of the grid: analyses.NAME._target_=module.function
truth: null           # for those: truth.ATE=1.0, or truth._target_=module.function of the condition
depends_on: null      # files that count as code: [method.R], or depends_on.ANALYSIS=[method.R]
stop_at: null         # each condition stops once it is this precise: stop_at.coverage_pct_mcse=0.5
redo: null            # analyses to compute again, after a change: [NAME]. Their old rows are set aside
output: null          # a folder or s3:// URI; results/<scenario> unless set
