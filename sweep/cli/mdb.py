"""`sweep mdb`"""

from typing import Annotated

from typer import Context, Option

import sweep
from sweep.cli import model_options as given
from sweep.cli import options, output


def command(
    context: Context,
    sky: given.Sky = None,
    signals: given.Signals = None,
    sigma_code: given.SigmaCode = None,
    phase_to_code_ratio: given.PhaseRatio = 0.01,
    epochs: given.Epochs = 1,
    time_correlation: given.Correlation = 0.0,
    receiver: given.Receiver = "moving",
    differencing: given.Differencing = "double",
    mask: given.Mask = 0.0,
    weights: given.Weights = "1,10,10",
    fault: given.Fault = None,
    satellite: given.Satellite = "each",
    fault_signal: given.FaultSignal = None,
    fault_epoch: given.FaultEpoch = None,
    slip_epochs: given.SlipEpochs = None,
    alpha: Annotated[float, Option(help="Level of significance of the w-test.")] = 0.001,
    power: Annotated[float, Option(help="The power at which a bias counts as detectable.")] = 0.8,
    style: options.Format = "text",
) -> None:
    """Compute minimal detectable biases, and their effect on the position.

    \b
    Example:
      sweep mdb --sky sky.csv --signals G:L1 --sigma-code 0.3 --epochs 10 --fault cycle_slip
    """
    table = sweep.minimal_detectable_biases(*given.chosen(context.params), alpha=alpha, power=power)
    output.show(table, style)
