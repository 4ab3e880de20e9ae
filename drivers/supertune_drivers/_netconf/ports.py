"""Disables and enables the ports of a device's lasers. Runs on the worker."""

from collections.abc import Collection

from supertune_common.errors import OutcomeUnknownError
from supertune_drivers._decoding.switches import PortSwitches, assignment_paths
from supertune_drivers._laser_settings import keys_of
from supertune_drivers._netconf.elements import leaf_text
from supertune_drivers._netconf.keeper import Keeper, decisive
from supertune_drivers._netconf.lasers import find_leaf
from supertune_drivers._netconf.link import Requests
from supertune_drivers._netconf.polling import Poll
from supertune_drivers._netconf.reader import LaserReader
from supertune_drivers._netconf.subtrees import config_of, filter_of
from supertune_drivers._netconf.transaction import Transaction
from supertune_drivers._netconf.worker import Checkpoint
from supertune_drivers._profiles import Profile


class PortEditor:
    def __init__(self, keeper: Keeper, profile: Profile) -> None:
        self._keeper, self._profile, self._reader = keeper, profile, LaserReader(profile)

    def read(self, requests: Requests, channels: Collection[str]) -> dict[str, bool]:
        profile, switches = self._profile, self._switches(requests, channels)
        subtree = filter_of(profile, switches.paths)
        data = requests.get_config("running", subtree, cure="check `switch` in its profile")
        leaves = {steps: find_leaf(profile, data, steps) for steps in switches.paths}
        return switches.enabled(
            {steps: None if leaf is None else leaf_text(leaf) for steps, leaf in leaves.items()}
        )

    def switch(self, permitted: Checkpoint, channels: Collection[str], *, on: bool) -> None:
        """A plain commit, since a timer that ran out would cut the light again."""

        def prepare(transaction: Transaction, asker: Requests) -> tuple[Transaction, PortSwitches]:
            self._reader.require(asker, keys_of(channels), transaction.secure(asker))
            return transaction, self._switches(asker, channels)

        permitted()
        try:
            transaction, switches = self._keeper.in_transaction(permitted, prepare)
            self._send(transaction, Requests(transaction.session, permitted), switches, on=on)
        finally:
            self._keeper.release()

    def _send(
        self, transaction: Transaction, requests: Requests, switches: PortSwitches, *, on: bool
    ) -> None:
        config = config_of(self._profile, switches.changes(on=on))
        what, cure = f"{'enable' if on else 'disable'} a port", "check this user's rights"
        if transaction.datastore == "running":
            with decisive():
                refusal = transaction.edit(requests, config, {})
            if refusal and len(switches.paths) > 1 and not refusal.is_busy:
                raise OutcomeUnknownError(f"{refusal.error(what, cure)}. It may have taken a part")
            if refusal:
                raise refusal.error(what, cure)
            return
        try:
            if not (refusal := transaction.edit(requests, config, {}, switches.paths)):
                with decisive():
                    refusal = transaction.commit(requests, f"supertune: {what}")
            if refusal:
                raise refusal.error(what, cure)
        except BaseException:
            transaction.discard()
            raise
        self._keeper.unconfirmed.keep({})

    def _switches(self, requests: Requests, channels: Collection[str]) -> PortSwitches:
        paths = assignment_paths(self._profile)
        assignments = Poll(self._profile, paths)(requests).updates if paths else []
        return PortSwitches(self._profile, channels, assignments)
