from harness.cli import options, radio_options


def run(
    profile: options.ProfileName = "emulator",
    ebn0_db: options.Levels = None,
    bursts: options.BurstCount = None,
    training: options.Training = None,
    receiver: options.ReceiverName = None,
    estimator: options.Estimator = None,
    channel: options.Channel = None,
    seed: options.Seed = None,
    uri: options.Uri = None,
    tx_uri: radio_options.TxUri = None,
    consent_to_radiate: radio_options.Consent = False,
    assignments: options.Set = None,
    max_ber: options.MaxBer = None,
    max_mse: options.MaxMse = None,
    max_loss_db: options.MaxLoss = None,
    max_missed: options.MaxMissed = None,
    out: options.Out = None,
    overwrite: options.Overwrite = False,
    junit: options.Junit = None,
    as_json: options.Json = False,
    per_burst: options.PerBurst = False,
) -> None:
    """Send and capture bursts, and log MSE and BER beside a reference."""
    from harness.bench.profile import load_profile
    from harness.bench.run import run_profile
    from harness.cli.terminal import conclude, progress_bar

    settings = options.settings_from(
        assignments,
        ebn0_db=ebn0_db,
        bursts=bursts,
        training=training,
        receiver=receiver,
        estimator=estimator,
        channel=channel,
        seed=seed,
        uri=uri,
        tx_uri=tx_uri,
        consent_to_radiate=consent_to_radiate or None,
        max_ber=max_ber,
        max_mse=max_mse,
        max_loss_db=max_loss_db,
        max_missed=max_missed,
    )
    resolved = load_profile(profile, settings)
    with radio_options.stoppable(), progress_bar() as progress:
        result = run_profile(
            resolved, out=out, per_burst=per_burst, overwrite=overwrite, progress=progress
        )
    conclude(result, as_json=as_json, junit=junit, name=profile)
