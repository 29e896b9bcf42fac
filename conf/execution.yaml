shard_size: null      # replicates per task; from the time that they take, unless set
replay: null          # a replicate: only write its data and results, to OUTPUT/replay
recheck: true         # before adding to a study, recompute a stored replicate and refuse if it differs
