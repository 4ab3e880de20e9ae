"""As much of a write as changes nothing. It never commits, and sends only the present values."""

from collections.abc import Collection

from supertune_common.errors import LoginRefusedError, SupertuneError
from supertune_drivers._contract import RehearsedStep
from supertune_drivers._laser_settings import SettingKey
from supertune_drivers._netconf.elements import Element, operation
from supertune_drivers._netconf.keeper import Keeper
from supertune_drivers._netconf.lasers import edits
from supertune_drivers._netconf.link import Requests, target
from supertune_drivers._netconf.reader import LaserReader
from supertune_drivers._netconf.transaction import Transaction
from supertune_drivers._netconf.worker import Checkpoint
from supertune_drivers._profiles import Profile

_LOCK, _EDIT, _VALIDATE = "lock", "edit", "validate"
_IF_REFUSED = "check this user's rights, `profile` and `datastore`"


def rehearse(
    keeper: Keeper, profile: Profile, checkpoint: Checkpoint, keys: Collection[SettingKey]
) -> list[RehearsedStep]:
    steps: list[RehearsedStep] = []

    def job(transaction: Transaction, requests: Requests) -> None:
        steps.clear()
        running = transaction.secure(requests)
        steps.append(RehearsedStep(_LOCK, True, f"it locked {transaction.datastore}"))
        entries = LaserReader(profile).require(requests, keys, running)
        # No power falls, so one edit holds them all.
        (config,) = edits(profile, {key: entries[key].value or 0 for key in keys}, entries)
        kinds = dict.fromkeys("powers" if key.is_power else "frequencies" for key in keys)
        steps.append(_try_edit(transaction, requests, config, " and ".join(kinds)))
        steps.append(_validate(transaction.datastore, requests))
        undo = "advertised, and not tried" if transaction.can_undo else "not in use"
        steps.append(RehearsedStep("confirmed commit", None, undo))

    try:
        keeper.in_transaction(checkpoint, job)
    except LoginRefusedError:
        raise
    except SupertuneError as error:
        steps.append(RehearsedStep((_LOCK, _EDIT, _VALIDATE)[len(steps)], False, str(error)))
    finally:
        keeper.release()
    return steps


def _try_edit(
    transaction: Transaction, requests: Requests, config: Element, what: str
) -> RehearsedStep:
    """Either option leaves the datastore as it is (RFC 6241, 7.2)."""
    if requests.session.offers("validate:1.1"):
        option, how = operation("test-option", text="test-only"), "with test-only"
    elif transaction.datastore == "candidate":
        option, how = operation("default-operation", text="none"), "with default-operation none"
    else:
        # A server that ignored the option might set the laser again.
        return RehearsedStep(_EDIT, None, "it has no candidate and no test-only")
    try:
        refusal = requests.refusal("edit-config", target(transaction.datastore), option, config)
    finally:
        transaction.discard()
    if refusal is None:
        return RehearsedStep(_EDIT, True, f"it took the present {what}, {how}")
    is_about_option = refusal.tag in ("operation-not-supported", "data-missing")
    if is_about_option or any(word in str(refusal) for word in ("test-o", "default-operation")):
        return RehearsedStep(_EDIT, None, f"it cannot try an edit {how} ({refusal})")
    return RehearsedStep(_EDIT, False, str(refusal.error("take the edit", _IF_REFUSED)))


def _validate(datastore: str, requests: Requests) -> RehearsedStep:
    if not requests.session.offers("validate"):
        return RehearsedStep(_VALIDATE, None, "not advertised")
    refusal = requests.refusal("validate", operation("source", operation(datastore)))
    if refusal is None:
        return RehearsedStep(_VALIDATE, True, f"its {datastore} configuration is valid")
    # A run sends no <validate>, so it needs neither the operation nor the right to it.
    if refusal.tag in ("access-denied", "operation-not-supported"):
        return RehearsedStep(_VALIDATE, None, f"refused, which a run does not mind ({refusal})")
    cure = "a commit would fail too, so correct that on the device"
    return RehearsedStep(_VALIDATE, False, str(refusal.error(f"validate its {datastore}", cure)))
