"""A cluster that starts without CPUs must be shown the work, or its autoscaler adds no node."""

from unittest import mock

from sbi_ray.fleet.execution import cluster
from sbi_ray.fleet.planning.calls import Call


def test_many_reading_tasks_wait_for_cpus_at_once(nodes):
    def calls():
        yield from (Call(abs, (-number,), int) for number in range(100))
        nodes.add(2)  # only once all have been submitted with nowhere to run

    nodes.lose_all_workers()
    with cluster.connect(nodes.address, None):
        import ray

        from sbi_ray.fleet.execution.tasks import run_calls

        wait = ray.wait

        def wait_once_there_are_nodes(references, **options):
            assert nodes.has_workers, "it waited for a result before showing all its demand"
            return wait(references, **options)

        with mock.patch.object(ray, "wait", wait_once_there_are_nodes):
            assert list(run_calls(calls())) == list(range(100))
