# `mkdocs serve` shows the manual, and `mkdocs build` writes it to build/site.
site_name: gridsync
site_dir: build/site
use_directory_urls: false
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
extra_css: [site.css]
hooks: [docs/site.py]
watch: [README.md, grids, reports]
strict: true
validation:
  anchors: warn
  unrecognized_links: warn
