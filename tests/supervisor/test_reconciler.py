"""The supervisor's decisions, with a lab in memory whose jobs end in any order, or fail.

For a longer search: `ROUNDTABLE_EXAMPLES=20000 pytest --timeout=0` and this file.
"""

import os
from collections import Counter
from dataclasses import replace
from functools import cache
from random import Random

import pytest
from labs import SQUARE

import roundtable
from roundtable import Host, InputError, LabError, Link, NegativeCycleError, RoundtableError
from roundtable.plan.building import make_plan
from roundtable.results.tables import Tables
from roundtable.simulation.refusals import plan_after
from roundtable.supervisor import events as ev
from roundtable.supervisor.reconciler import Reconciler
from roundtable.topology.changes import AddLink, AddNode, RemoveLink, RemoveNode, SetLink, SetNode

EXAMPLES = int(os.environ.get("ROUNDTABLE_EXAMPLES", "400"))


def with_servers(*names):
    hosts = tuple(Host(name, start=(("serve",),)) for name in names)
    return replace(SQUARE, hosts=hosts, links=(*SQUARE.links, *(Link(x, "0") for x in names)))


@cache
def any_record():
    return roundtable.simulate(SQUARE)


class World:
    """The machines, the controller and the agents, as far as the reconciler's jobs meet them.

    A cable is known by its number. A job does its work at the moment at which it ends.
    """

    def __init__(self, topology=SQUARE, settling=0.0, seed=0):
        plan = make_plan(topology)
        self.random, self.now = Random(seed), 0.0
        self.reconciler = Reconciler(plan, plan_after, settling, self.now)
        self.nodes, self.is_up = set(topology.all_names), dict.fromkeys(plan.cable_numbers, True)
        self.starts = Counter()
        """How often each node's programs have been started since it was built."""
        self.begun = set()
        self.epoch, self.routed_for, self.revision, self.held_for = 1, None, 0, 0
        """`routed_for` is the network that the last epoch saw, and None until it has ended."""
        self.has_cable_events = self.must_hosts_move = False
        self.agent_is_stopped = self.is_tampered_with = False
        self.error_of_epoch = None
        self.jobs, self.replies, self.made = [], {}, []
        self.first = self.ask(ev.VerifyRequest(awaits_programs=True))

    @property
    def network(self):
        return frozenset(self.nodes), frozenset(self.is_up.items())

    @property
    def status(self):
        """As a query finds it."""
        self.post(ev.EpochSeen(self.epoch))
        return self.replies[self.ask(ev.StatusRequest())]

    def ask(self, request):
        self.post(request)
        return request

    def post(self, event):
        for item in self.reconciler.handle(event, self.now):
            if isinstance(item, ev.Reply):
                assert item.request not in self.replies
                self.replies[item.request] = item.value
            else:
                assert item.lane not in [job.lane for job in self.jobs]
                self.jobs.append(item)

    def flip_by_hand(self, cable):
        self.is_up[cable], self.has_cable_events = not self.is_up[cable], True
        self.begin_epoch()

    def begin_epoch(self):
        self.epoch, self.routed_for = self.epoch + 1, None

    def step(self, chance_of_failure=0.0):
        """Lets one thing happen, of all that could. Returns False if nothing can."""
        deadline, ready = self.reconciler.deadline, [x for x in self.jobs if self._can_end(x)]
        may_finish = not (self.routed_for or self.agent_is_stopped or self.held_for > self.revision)
        choices = [*ready, *["epoch"] * may_finish, *["timer"] * (deadline is not None)]
        if not choices:
            return False
        self.now += 0.001
        match self.random.choice(choices):
            case "epoch":
                self.routed_for = self.network
            case "timer":
                self.now = max(self.now, deadline)
                self.post(ev.TimerRanOut())
            case job:
                self.end(job, fails=self.random.random() < chance_of_failure)
        return True

    def settle(self):
        assert any(not self.step() for _ in range(2000)), "the lab never comes to rest"
        return self

    def answer(self, request):
        self.ask(request)
        assert any(request in self.replies or not self.step() for _ in range(2000))
        return self.replies[request]

    def end(self, job, fails=False):
        self.jobs.remove(job)
        try:
            outcome = self._carry_out(job, fails)
        except (OSError, RoundtableError) as error:
            outcome = ev.Failed(job, error)
        self.post(outcome)

    def _can_end(self, job):
        match job:
            case ev.WatchEpochs(other_than):
                return self.routed_for and self.epoch != other_than
            case ev.WatchCables():
                return self.has_cable_events
            case ev.JudgeRouters(_, revision):
                self._resume(revision)
                is_superseded = max(self.held_for, self.revision) > revision.revision
                return self.routed_for or self.agent_is_stopped or is_superseded
        return True

    def _resume(self, news):
        if news.revision > self.revision:
            if news.first is not None or news.revision > self.revision + 1:
                self.begin_epoch()
            self.revision = news.revision

    def _carry_out(self, job, fails):
        error = self.random.choice([OSError("a worker has failed"), LabError("it is away")])
        is_half_done = fails and self.random.random() < 0.5
        if isinstance(job, ev.Make | ev.Complete) and job.revision:
            self.held_for = job.revision
        if fails and not (
            is_half_done and isinstance(job, ev.Make | ev.Complete | ev.StartPrograms)
        ):
            raise error
        match job:
            case ev.Make(diff):
                self.made.append(job.whole)
                self._prepare(diff)
                self._commit(diff, fails)
                return ev.Made(job, None, error if fails else None)
            case ev.Complete(diff):
                self._commit(diff, fails)
            case ev.Look(plan):
                assert (self.nodes, {*self.is_up}) == (
                    {*plan.topology.all_names},
                    {*plan.cable_numbers},
                )
                self.must_hosts_move &= not job.moves_hosts
                return ev.Looked(job, plan.with_dead_cables(self._dead(plan)))
            case ev.JudgeRouters(plan, revision):
                return ev.Judged(job, self._judge(plan, revision))
            case ev.JudgeHosts(verdict):
                assert verdict.record.routes.plan == self.reconciler.plan
                return ev.Judged(job, verdict)
            case ev.Probe(verdict):
                return ev.Judged(job, verdict)
            case ev.StartPrograms(_, nodes):
                # A worker passes over the programs that it began in a job which then failed.
                starting = {*self._some(nodes, fails)} & self.nodes - self.begun
                self.starts.update(starting)
                self.begun = self.begun | starting if fails else set()
            case ev.Announce(revision):
                self._resume(revision)
            case ev.WatchEpochs():
                return ev.EpochEnded(job, self.epoch)
            case ev.WatchCables():
                self.has_cable_events, self.must_hosts_move = False, True
        if fails:
            raise error
        return ev.Done(job)

    def _some(self, items, fails):
        return [each for each in items if not fails or self.random.random() < 0.5]

    def _dead(self, plan):
        return frozenset(x for x, number in enumerate(plan.cable_numbers) if not self.is_up[number])

    def _prepare(self, diff):
        for name in (diff.new.topology.all_names[node] for node in diff.nodes_added):
            assert name not in self.nodes
            self.nodes.add(name)
            self.starts[name] = 0
            self.begun.discard(name)
        self.is_up |= {diff.new.cable_numbers[cable]: False for cable in diff.cables_added}

    def _commit(self, diff, fails):
        old, new, self.has_cable_events = diff.old, diff.new, True
        self.nodes -= {old.topology.all_names[x] for x in self._some(diff.nodes_removed, fails)}
        for cable in self._some(diff.cables_removed, fails):
            self.is_up.pop(old.cable_numbers[cable], None)
        for interfaces, is_up in (diff.interfaces_down, False), (diff.interfaces_up, True):
            for _, interface in self._some(interfaces, fails):
                self.is_up[new.cable_numbers[interface.cable]] = is_up

    def _judge(self, plan, revision):
        if max(self.held_for, self.revision) > revision.revision:
            raise LabError("the network has changed again")
        if self.agent_is_stopped:
            raise LabError("an agent is stopped")
        if self.error_of_epoch:
            raise self.error_of_epoch
        problems = ["tampered with"] * self.is_tampered_with
        record = replace(
            any_record(),
            routes=Tables(plan, []),
            problems=problems,
            sends=[[]] * plan.n,
            sends_by_port=[[]] * plan.n,
        )
        return ev.Verdict(record, self.epoch, self.now, [], [])


def any_change(rng, topology):
    """It may well be refused."""
    link, node = rng.choice(topology.links or SQUARE.links), rng.choice(topology.all_names)
    return rng.choice(
        [
            SetLink(link.source, link.target, rng.random() < 0.5),
            SetNode(node, rng.random() < 0.5),
            AddLink(Link(node, rng.choice(topology.names))),
            RemoveLink(link.source, link.target),
            AddNode(rng.choice("xy"), rng.random() < 0.5),
            RemoveNode(node),
        ]
    )


def assert_status_is_true(world):
    """A cable that no agent sees may have changed, but the lab has then been told, or will be."""
    if (status := world.status).state == "verified":
        verdict = world.reconciler.verdict
        assert (verdict.epoch, verdict.record.routes.plan) == (world.epoch, status.plan)
        assert world.nodes == {*status.plan.topology.all_names}
        assert world._dead(status.plan) == status.plan.down


@pytest.mark.parametrize("share", range(4))
def test_any_story_ends_with_the_last_plan_built_its_programs_started_once_and_a_true_status(share):
    for seed in range(share, EXAMPLES, 4):
        print("seed", seed)
        world = World(with_servers("web"), seed=seed)
        rng, requests, failing = world.random, [world.first], world.random.choice([0, 0.1, 0.4])
        has_meddler = rng.random() < 0.5
        for _ in range(rng.randrange(40)):
            topology, roll = world.reconciler.plan.topology, rng.randrange(9)
            if request := {
                0: ev.ChangeRequest(any_change(rng, topology)),
                1: ev.ChangeRequest(
                    with_servers(*rng.sample(["web", "db", "dns"], rng.randrange(3)))
                ),
                2: ev.PlayRequest(any_change(rng, topology)),
                3: ev.VerifyRequest(),
                4: ev.CatchUpRequest(rng.random() < 0.5),
            }.get(roll):
                requests.append(world.ask(request))
            elif roll == 5 and world.is_up and has_meddler:
                world.flip_by_hand(rng.choice(sorted(world.is_up)))
            elif roll == 6:
                world.agent_is_stopped = rng.random() < 0.4
            elif roll == 7:
                world.begin_epoch()
            for _ in range(rng.randrange(12)):
                world.step(failing)
                if rng.random() < 0.3:
                    assert_status_is_true(world)

        world.agent_is_stopped = False
        plan = world.settle().reconciler.plan
        last = world.made[-1].new if world.made else make_plan(with_servers("web"))
        assert plan.topology == last.topology
        assert (world.nodes, {*world.is_up}) == ({*last.topology.all_names}, {*last.cable_numbers})
        assert has_meddler or world._dead(plan) == last.down
        servers = [host.name for host in plan.topology.hosts if host.start]
        assert [world.starts[name] for name in servers] == [1] * len(servers)
        assert not world.must_hosts_move
        assert all(request in world.replies for request in requests)
        # The lab has come to this by itself, before any query could prompt it.
        assert world.reconciler.status[:2] == ("verified", [])
        assert world.reconciler.status.owed_programs == []
        assert_status_is_true(world)


def test_each_change_gets_the_verdict_on_its_own_plan_though_others_wait_behind_it():
    world = World().settle()
    requests = [world.ask(ev.ChangeRequest(AddNode(name))) for name in "xyz"]
    world.settle()
    assert [world.replies[x].record.topology.names[4:] for x in requests] == [
        ("x",),
        ("x", "y"),
        ("x", "y", "z"),
    ]


def test_a_refused_change_costs_no_verdict():
    world = World().settle()
    assert isinstance(world.answer(ev.ChangeRequest(RemoveNode("nobody"))), InputError)
    assert (world.settle().status.state, world.status.verdicts) == ("verified", 1)


def test_a_verification_never_takes_a_verdict_that_began_before_it():
    world = World().settle()
    early = world.ask(ev.VerifyRequest())
    while not any(isinstance(job, ev.Probe) for job in world.jobs):
        world.step()
    world.is_tampered_with = True
    assert world.answer(ev.VerifyRequest()).record.problems == ["tampered with"]
    assert world.replies[early].record.verified


def test_a_verification_does_not_wait_for_the_programs_of_someone_elses_change():
    world = World().settle()
    change = world.ask(ev.ChangeRequest(with_servers("web")))
    while not (starting := [job for job in world.jobs if isinstance(job, ev.StartPrograms)]):
        world.step()
    world.jobs.remove(*starting)  # So it never ends.
    assert world.answer(ev.VerifyRequest()).record.verified
    assert change not in world.replies
    assert (world.status.owed_programs, world.status.are_programs_due) == (["web"], True)


def test_a_link_that_keeps_changing_is_given_as_the_reason():
    world, reason = World().settle(), "the routes do not settle: a link keeps changing"
    request = world.ask(ev.VerifyRequest())
    while request not in world.replies:
        if any(isinstance(job, ev.Probe) for job in world.jobs):
            world.end(world.jobs[-1])
            world.flip_by_hand(0)
        world.step()
    assert (type(world.replies[request]), str(world.replies[request])) == (LabError, reason)
    assert world.status[:2] == ("failed", [reason])
    assert str(world.answer(ev.CatchUpRequest(is_patient=False))) == reason
    assert world.settle().status.state == "verified"


def test_a_link_that_was_taken_down_by_hand_at_one_end_goes_down_at_both():
    world = World().settle()
    world.flip_by_hand(0)
    world.answer(ev.ChangeRequest(SetLink("0", "1", up=False)))
    (diff,) = world.made
    assert [(node, interface.cable) for node, interface in diff.interfaces_down] == [(0, 0), (1, 0)]


@pytest.mark.parametrize(("settling", "verified"), [(2.5, True), (0, False)])
def test_a_verdict_just_after_a_change_is_tried_again_where_kernels_settle_slowly(
    settling, verified
):
    world = World(settling=settling).settle()
    world.is_tampered_with = True
    request = world.ask(ev.ChangeRequest(SetLink("0", "1", up=False)))
    while not any(isinstance(job, ev.Probe) for job in world.jobs):
        world.step()
    world.is_tampered_with = False
    assert world.settle().replies[request].record.verified == verified


def test_an_epoch_that_can_never_verify_is_not_judged_again_until_there_is_another():
    world = World().settle()
    world.error_of_epoch = NegativeCycleError("a cycle")
    world.flip_by_hand(0)
    assert world.settle().status[:2] == ("failed", ["a cycle"])
    world.error_of_epoch = None
    world.flip_by_hand(0)
    assert world.settle().status.state == "verified"


def test_a_commit_that_can_never_succeed_is_named_and_does_not_keep_out_the_change_that_mends_it():
    class Unplugged(World):
        def _commit(self, diff, fails):
            if diff.interfaces_up:
                raise LabError("eth0 has been deleted")
            super()._commit(diff, fails)

        def _carry_out(self, job, fails):
            try:
                return super()._carry_out(job, fails)
            except LabError as error:
                return (
                    ev.Made(job, None, error) if isinstance(job, ev.Make) else ev.Failed(job, error)
                )

    world, reason = Unplugged().settle(), "a change is only partly made: eth0 has been deleted"
    world.answer(ev.ChangeRequest(SetLink("0", "1", up=False)))
    assert str(world.answer(ev.ChangeRequest(SetLink("0", "1", up=True)))) == reason
    assert str(world.answer(ev.VerifyRequest())) == reason
    assert world.status[:2] == ("failed", [reason])
    assert str(world.answer(ev.ChangeRequest(AddNode("x")))).startswith("no node can be added")
    assert world.answer(ev.ChangeRequest(RemoveLink("0", "1"))).record.verified


def test_a_workers_unforeseen_error_is_logged_and_reaches_whoever_waits(caplog):
    world = World().settle()
    request, look = world.ask(ev.VerifyRequest()), world.jobs.pop()
    world.post(ev.Failed(look, OSError("too many files")))
    assert str(world.replies[request]) == "OSError: too many files"
    assert "Look failed" in caplog.text


def test_a_bad_verdict_is_reached_again_after_a_flap_and_a_good_one_is_not():
    world = World(with_servers("web")).settle()
    verdicts, world.has_cable_events = world.status.verdicts, True
    assert world.settle().status.verdicts == verdicts
    world.is_tampered_with = True
    world.answer(ev.VerifyRequest())
    world.is_tampered_with = False
    assert world.settle().status.state == "failed"
    world.has_cable_events = True
    assert world.settle().status.state == "verified"
