#: Computing
shard_size: null      # replicates per task; from the time that they take, unless set
replay: null          # a replicate: only write its data and results, to OUTPUT/replay. With conditions: replay.replicate=17 replay.FACTOR=LEVEL
recheck: true         # before adding to a study, recompute some stored replicates and refuse if they differ
retry_failed: false   # compute again the stored replicates in which a generator or an analysis failed
