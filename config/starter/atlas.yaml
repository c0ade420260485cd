# `bifatlas run atlas.yaml` builds each atlas below, into results/<its name>/.
atlases:
  example:
    model: model.yaml        # a path from this file, or a name from `bifatlas models`
    parameters: {r: 1}       # values that replace the model's
    axes:                    # one or more; both ends are included
      K: {start: 0.2, stop: 6, num: 128}
      d: {start: 0.1, stop: 0.5, num: 128}
    portraits:               # optional points to draw up close
      - {K: 3, d: 0.25}
