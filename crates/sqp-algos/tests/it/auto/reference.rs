//! The exact path on other people's problems.

use std::fs;

use sqp_algos::{Status, solve, vector::norm_inf};
use sqp_model::Model;
use sqp_problems::builtin;

use super::{Truth, options};
use crate::support::data;

fn rows(table: &str) -> impl Iterator<Item = Vec<&str>> {
    table.lines().skip(1).map(|line| line.split('\t').collect())
}

fn median(mut values: Vec<u64>) -> u64 {
    values.sort_unstable();
    values[values.len() / 2]
}

#[test]
#[ignore = "needs SQP_DATA"]
fn it_solves_more_of_cutest_than_the_peers_in_no_more_iterations() {
    let (peers, sif) = (data("reference/cutest-peers.tsv"), data("sif"));
    let peers = fs::read_to_string(peers).unwrap();
    let (mut ours, mut ipopt, mut unsolved) = (Vec::new(), Vec::new(), Vec::new());
    for row in rows(&peers).filter(|row| row[3] == "ipopt") {
        let problem = Model::read(sif.join(format!("{}.SIF", row[0])), &[])
            .unwrap()
            .problem()
            .unwrap();
        let solution = solve(&problem, &options(1e-8)).unwrap();
        let truth = Truth::at(&problem, solution.x());
        if solution.status() == Status::Converged {
            assert!(truth.meets_rule(solution.multipliers(), 1e-8), "{}", row[0]);
            assert!(
                norm_inf(&truth.tangent(&truth.gradient))
                    <= 1e-6 * norm_inf(&truth.gradient).max(1.0),
                "{}",
                row[0]
            );
            ours.push(solution.iterations());
        } else {
            unsolved.push((row[0], solution.status()));
        }
        ipopt.extend((row[4] == "solved").then(|| row[5].parse::<u64>().unwrap()));
    }
    let (solved, ours, ipopt) = (ours.len(), median(ours), median(ipopt));
    println!("{solved} solved, not {unsolved:?}; median iterations {ours}, IPOPT {ipopt}");
    assert!(solved >= 84 && ours <= ipopt);
}

#[test]
#[ignore = "needs SQP_DATA"]
fn a_chain_whose_violation_has_local_minima_takes_few_steps_at_any_length() {
    for size in [397.0, 997.0, 9997.0] {
        let model = Model::read(data("sif").join("LUKVLE15.SIF"), &[("N", size)]).unwrap();
        let solution = super::converged(&model.problem().unwrap(), &options(1e-8));
        let steps = solution.iterations() + solution.counts().inner_iterations;
        assert!(steps <= 120, "{steps} steps for N = {size}");
    }
}

#[test]
#[ignore = "needs SQP_DATA"]
fn the_hard_cases_get_their_expected_answers() {
    let folder = data("nl");
    let expected: serde_json::Value =
        serde_json::from_slice(&fs::read(folder.join("expected.json")).unwrap()).unwrap();
    for (name, answer) in expected.as_object().unwrap() {
        let model = Model::read(folder.join(format!("{name}.nl")), &[]).unwrap();
        let solution = model
            .problem()
            .ok()
            .and_then(|problem| solve(&problem, &options(1e-6)).ok());
        assert_eq!(
            solution
                .as_ref()
                .map_or("refused", |solution| solution.status().name()),
            // This case is from before bounds were solved.
            if name == "has_bound" {
                "converged"
            } else {
                answer["status"].as_str().unwrap()
            },
            "{name}"
        );
        if let (Some(solution), Some(objective)) = (solution, answer["objective"].as_f64()) {
            let found = if model.is_maximization() {
                -solution.objective()
            } else {
                solution.objective()
            };
            let scale = if objective == 0.0 {
                1.0
            } else {
                objective.abs()
            };
            assert!((found - objective).abs() <= 1e-6 * scale, "{name}: {found}");
        }
    }
}

#[test]
fn every_exact_built_in_converges_to_a_point_that_meets_the_rule() {
    for entry in builtin::without_inequalities()
        .filter(|entry| !entry.is_sampled() && entry.name() != "S308NE")
    {
        let problem = entry.problem(&[]).unwrap();
        for curvature in ["best", "products", "quasi-newton"] {
            let solution = solve(
                &problem,
                &options(1e-7).set("curvature", curvature).unwrap(),
            )
            .unwrap();
            assert_eq!(
                solution.status(),
                Status::Converged,
                "{} {curvature}: {}",
                entry.name(),
                solution.message()
            );
            assert!(
                Truth::at(&problem, solution.x()).meets_rule(solution.multipliers(), 1e-7),
                "{}",
                entry.name()
            );
        }
    }
}

#[test]
#[ignore = "needs SQP_DATA"]
fn rounding_is_not_blamed_for_what_bfgs_leaves() {
    let problem = Model::read(data("sif").join("TOINTGOR.SIF"), &[])
        .unwrap()
        .problem()
        .unwrap();
    let solution = super::converged(
        &problem,
        &options(1e-6).set("curvature", "quasi-newton").unwrap(),
    );
    assert!(
        norm_inf(&Truth::at(&problem, solution.x()).gradient) <= 1e-6,
        "{solution}"
    );
}

#[test]
#[ignore = "needs SQP_DATA"]
fn large_problems_with_many_nearly_active_bounds_do_not_crawl() {
    for (name, size, most) in [("READING1", 5000.0, 40), ("TRAINF", 2500.0, 50)] {
        let model = Model::read(data("sif").join(format!("{name}.SIF")), &[("N", size)]).unwrap();
        let solution = super::converged(&model.problem().unwrap(), &options(1e-8));
        assert!(solution.iterations() <= most, "{name}: {solution}");
    }
}
