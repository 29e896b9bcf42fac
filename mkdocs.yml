site_name: wate_dist
strict: true
theme:
  name: readthedocs
  highlightjs: false  # which would be fetched from another host
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
nav:
  - index.md
  - from-r.md
  - For analysts:
      - files.md
      - expressions.md
      - design.md
      - analysis.md
      - weights.md
      - outcomes.md
      - survival.md
      - over-time.md
      - doses.md
      - missing-values.md
      - learners.md
      - subgroups.md
      - trials.md
      - surveys.md
      - transport.md
      - combinations.md
      - standard-errors.md
      - reports.md
      - paper.md
      - protocols.md
      - large-tables.md
  - For methodologists:
      - python-studies.md
      - studies.md
      - conditions.md
      - living-studies.md
      - from-simdesign.md
      - output.md
      - clusters.md
  - Look up:
      - reference.md
      - diagnostics.md
      - method.md
      - validation.md
      - performance.md
      - upgrading.md
      - architecture.md
