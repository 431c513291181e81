//! The stored samples of format 2, one for each of `auto`'s paths. Like those of format 1, they are never
//! written again.

use std::path::Path;

use sqp_algos::{Checkpoint, Solver, Status, solve};

use super::of_kind;
use crate::auto::{
    expectations,
    inequalities::hs71,
    means,
    networks::{Network, Task},
};

fn stored(name: &str) -> Checkpoint {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/checkpoints/v2");
    Checkpoint::load(folder.join(format!("auto.{name}.ckpt"))).unwrap()
}

/// So small a network has many local minima, and a fresh run may find another.
#[test]
fn a_network_goes_on_training() {
    let (network, checkpoint) = (
        Network::new(&[3, 4, 1], Task::Smooth, 500),
        stored("training"),
    );
    let problem = network.problem();
    let solver = Solver::resume(&problem, checkpoint.options(), &checkpoint).unwrap();
    assert_eq!(solver.progress().iteration(), 2);
    let before = network.loss(solver.progress().x());
    let resumed = solver.run();
    assert!(
        resumed.status() == Status::SampleLimit
            && resumed.feasibility() <= 1e-6
            && network.loss(resumed.x()) < 0.5 * before,
        "{resumed}"
    );
}

#[test]
fn they_go_on_to_the_answer_of_a_fresh_run() {
    // Each has the share by which its objective may differ from the fresh run's.
    let cases = [
        ("newton", of_kind("exact"), 1e-6),
        ("inequalities", hs71(25.0), 1e-6),
        ("batches", of_kind("sum"), 1e-6),
        ("stages", means::ball(9, 20_000, 4), 1e-6),
        ("averages", of_kind("noisy"), 0.2),
        ("descent", expectations::ball(3), 0.2),
    ];
    for (name, problem, share) in cases {
        let checkpoint = stored(name);
        let solver = Solver::resume(&problem, checkpoint.options(), &checkpoint).unwrap();
        assert_eq!(solver.progress().iteration(), 2, "{name}");
        let (resumed, fresh) = (solver.run(), solve(&problem, checkpoint.options()).unwrap());
        assert!(
            resumed.status() == fresh.status()
                && (resumed.objective() - fresh.objective()).abs()
                    <= share * fresh.objective().abs(),
            "{name}: {resumed}"
        );
    }
}
