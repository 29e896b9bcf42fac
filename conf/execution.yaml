shard_size: null      # replicates per task; chosen from the work unless set
replay: null          # a replicate: only write its data and results, to OUTPUT/replay
