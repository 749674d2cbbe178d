"""Section VI of Wang et al., doi:10.35833/MPCE.2022.000303, recomputed: `twin reproduce`."""
