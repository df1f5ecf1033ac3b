site_name: bpdecode
site_description: Near-optimal decoding of stim models by belief propagation and cluster expansions
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from another host
  navigation_depth: 3
exclude_docs: |
  *.py
  __pycache__/
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
hooks:
  - docs/navigation.py
