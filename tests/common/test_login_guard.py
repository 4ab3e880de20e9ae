"""How often a refused secret is sent, on virtual time."""

import asyncio
import functools
from contextlib import suppress

import pytest

from supertune_common.errors import InputError, LoginRefusedError, RetryableError
from supertune_common.login_guard import LoginGuard, LoginSecrets, retry_logins
from supertune_common.virtual_time import run_virtual


class Network:
    """Devices with one account. Each answers a login after a second."""

    def __init__(self, count, user):
        self.ours, self.refusing, self.sent = "secret", set(), []
        self.guards = [
            LoginGuard(str(i), f"host-{i}", lambda: LoginSecrets(user, self.read()))
            for i in range(count)
        ]

    def read(self):
        if self.ours is None:
            raise InputError("the file is gone")
        return self.ours

    async def log_in(self, i, delay_s=1):
        with suppress(LoginRefusedError), self.guards[i].attempt() as attempt:
            await attempt.take_turn()
            self.sent.append((asyncio.get_running_loop().time(), i))
            await asyncio.sleep(delay_s)
            if i in self.refusing and attempt.secrets.password == "secret":
                raise attempt.refused("refused")
            attempt.accepted()
            return True
        return False

    async def all_log_in(self):
        return await asyncio.gather(*map(self.log_in, range(len(self.guards))))

    def most_in_five_minutes(self):
        times = [at for at, _ in self.sent]
        return max(sum(at <= other < at + 300 for other in times) for at in times)


def on_a_network(count):
    def decorate(test):
        @functools.wraps(test, assigned=("__name__",))
        def run():
            run_virtual(test(Network(count, test.__name__)))

        del run.__wrapped__
        return run

    return decorate


@on_a_network(1)
async def test_a_device_is_tried_twice_and_then_rarely_however_many_sessions_ask(network):
    network.refusing = {0}
    for _ in range(4 * 120):
        await asyncio.gather(network.log_in(0), network.log_in(0), asyncio.sleep(30))
    assert network.most_in_five_minutes() == 2
    assert len(network.sent) == 7


@on_a_network(40)
async def test_devices_that_share_an_account_share_its_two_tries(network):
    network.refusing = set(range(40))
    for _ in range(60):
        await asyncio.gather(network.all_log_in(), asyncio.sleep(120))
    assert network.most_in_five_minutes() == 2
    assert len(network.sent) <= 6
    with pytest.raises(LoginRefusedError, match=r"no login was sent to host-\d+, because host-"):
        network.guards[min(set(range(40)) - {i for _, i in network.sent})].attempt()


@on_a_network(40)
async def test_so_do_they_when_a_password_that_worked_is_changed_on_the_server(network):
    assert all(await network.all_log_in())
    # Once the secret is proven, the rest do not queue.
    assert network.sent[-1][0] - network.sent[0][0] < 2
    await asyncio.sleep(60)
    network.refusing, network.sent = set(range(40)), []
    assert not any(await network.all_log_in())
    assert len(network.sent) == 2


@on_a_network(5)
async def test_one_device_that_refuses_stops_no_other(network):
    network.refusing = {0}
    assert await network.all_log_in() == [False, True, True, True, True]


@on_a_network(4)
async def test_devices_that_lack_the_account_never_hold_up_one_that_has_it(network):
    network.refusing = {0, 1}
    assert [await network.log_in(i) for i in (2, 0, 1, 3, 2)] == [True, False, False, False, True]
    assert await network.log_in(3)


@on_a_network(4)
async def test_if_they_come_first_the_others_get_the_next_try(network):
    network.refusing = {0, 1}
    assert not any(await network.all_log_in())
    await asyncio.sleep(301)
    assert await network.all_log_in() == [False, False, True, True]


@on_a_network(3)
async def test_a_login_that_hangs_gives_up_its_turn(network):
    hung = [asyncio.create_task(network.log_in(i, 3600)) for i in (0, 1)]
    await asyncio.sleep(0)
    assert await asyncio.wait_for(network.log_in(2), 10)
    assert not any(task.done() for task in hung)


@on_a_network(3)
async def test_a_new_secret_is_tried_at_once_and_a_lost_file_changes_nothing(network):
    network.refusing = {0, 1, 2}
    assert not any(await network.all_log_in())
    network.ours = None
    assert not any(await network.all_log_in())
    network.ours = "better"
    assert all(await network.all_log_in())


@on_a_network(20)
async def test_a_request_for_every_group_gives_two_more_tries_in_all(network):
    network.refusing = set(range(20))
    await network.all_log_in()
    for i in range(20):
        retry_logins([str(i)])
        await network.log_in(i, 0.1)
    assert len(network.sent) == 4


@pytest.mark.parametrize("has_worked", [False, True])
def test_two_that_hang_up_spare_the_rest_a_secret_that_never_worked(has_worked):
    guards = [LoginGuard(name, name, lambda: LoginSecrets("me", f"{has_worked}")) for name in "abc"]
    for guard in guards if has_worked else ():
        guard.attempt().accepted()
    for guard in guards[:2]:
        guard.attempt().refused("hung up", is_certain=False)
    assert guards[2].is_holding != has_worked


@on_a_network(1)
async def test_hanging_up_counts_but_its_second_try_does_not_wait(network):
    errors = [network.guards[0].attempt().refused("hung up", is_certain=False) for _ in range(2)]
    assert [type(error) for error in errors] == [RetryableError, LoginRefusedError]
    assert not await network.log_in(0)
