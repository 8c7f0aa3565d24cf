import sweep


def describe(cell):
    covariance = sweep.model_matrices(cell.sky, cell.model)["Qyy"]
    return {
        "trace": cell.options["scale"] * covariance.trace(),
        "columns": " ".join(cell.sky.columns),
        "satellites": len(cell.sky),
        "draws": cell.rng.random(2),
    }


def scaled(scale, signals, count):
    return {"product": scale * count, "bands": len(signals.split()), "pair": [scale, count]}
