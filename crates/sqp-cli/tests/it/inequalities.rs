use sqp_model::Model;
use sqp_problems::builtin;

use crate::support::{DOME, Desk, Ran, assert_near, numbers};

/// The dome with y ≥ 1.5: x = 0.5, and ∇f + λ(1, 1) + z = 0 gives λ = 1 and z = (0, 2).
fn bounded_dome() -> String {
    DOME.replace("b\n3\n3", "b\n3\n2 1.5")
}

#[test]
fn auto_reaches_each_known_optimum() {
    let known = builtin::with_inequalities().filter_map(|one| Some((one.name(), one.optimum()?)));
    assert!(known.clone().count() >= 12);
    for (name, optimum) in known {
        let result = Desk::new().json(&format!("solve builtin:{name} --tol 1e-9"), 0);
        assert_near(&result["objective"], &[optimum], 1e-8);
    }
}

#[test]
fn the_control_problem_meets_both_of_its_limits() {
    let result = Desk::new().json("solve builtin:pde-bounded --param N=12", 0);
    let x = numbers(&result["x"]);
    let (state, control) = x.split_at(144);
    assert_eq!(state.iter().copied().fold(0.0, f64::max), 1.0);
    assert_eq!(control.iter().fold(0.0, |most, y| y.abs().max(most)), 60.0);
}

#[test]
fn bound_multipliers_are_those_of_the_stated_objective() {
    let desk = Desk::new();
    desk.write("dome.nl", bounded_dome());
    let result = desk.json("solve dome.nl", 0);
    assert_near(&result["multipliers"], &[1.0], 1e-8);
    assert_near(&result["bound_multipliers"], &[0.0, 2.0], 1e-8);
    assert_near(&result["complementarity"], &[0.0], 1e-8);
}

#[test]
fn the_summary_marks_what_is_active() {
    let marked = |name: &str, mark: &str| {
        let text = Desk::new()
            .run(&format!("solve builtin:{name}"))
            .expect(0)
            .stdout;
        assert_eq!(text.contains("\ncomplementarity "), name != "HS7");
        let lines = text.lines().filter(|line| line.ends_with(mark));
        Vec::from_iter(lines.map(|line| line[..4].to_owned()))
    };
    assert_eq!(marked("HS71", "at lower bound"), ["x[0]", "c[0]"]);
    assert_eq!(marked("HS43", "at upper bound"), ["c[0]", "c[2]"]);
    assert!(marked("HS7", "bound").is_empty());
}

#[test]
fn a_warm_start_takes_the_bounds_multipliers() {
    let desk = Desk::new();
    desk.run("solve builtin:HS71 --tol 1e-10 -o first.json")
        .expect(0);
    desk.run("solve builtin:HS71 --warm-start first.json --max-iter 1")
        .expect(0);
    desk.write(
        "short.json",
        r#"{"x": [1, 5, 4, 1], "bound_multipliers": [1]}"#,
    );
    desk.refuses(
        "solve builtin:HS71 --warm-start short.json",
        "not for this problem",
    );
}

#[test]
fn ipopts_suffixes_become_start_multipliers() {
    let desk = Desk::new();
    let with_entry = |entry: &str| {
        let suffix = format!("S4 1 ipopt_zL_in\n{entry}\nC0\n");
        desk.write("dome.nl", bounded_dome().replace("C0\n", &suffix));
    };
    with_entry("1 -2");
    let model = Model::read(desk.path("dome.nl"), &[]).unwrap();
    assert_eq!(
        model.problem().unwrap().start_bound_multipliers(),
        Some(&[0.0, -2.0][..])
    );
    with_entry("2 -2");
    desk.refuses("solve dome.nl", "variable");
}

#[test]
fn crossed_bounds_are_refused_but_infeasible_to_a_modelling_tool() {
    let desk = Desk::new();
    desk.write("dome.nl", DOME.replace("b\n3\n3", "b\n3\n0 2 1"));
    desk.refuses("solve dome.nl", "x[1]");
    desk.run("dome -AMPL").expect(0);
    let answer = desk.read("dome.sol");
    assert!(
        answer.contains("x[1]") && answer.contains("objno 0 200\n"),
        "{answer}"
    );
}

#[test]
fn records_show_the_barrier_and_continue_a_trace_without_its_column() {
    let desk = Desk::new();
    let line = "solve builtin:HS71 --checkpoint state --resume --trace t.csv --plot p.svg";
    desk.run(&format!("{line} --max-iter 2")).expect(1);
    let (trace, plot) = (desk.read("t.csv"), desk.read("p.svg"));
    assert!(trace.contains(",seconds,complementarity,barrier\n"));
    assert!(plot.contains("complementarity") && plot.contains("barrier parameter"));

    let older = Vec::from_iter(trace.lines().map(|row| row.rsplitn(3, ',').last().unwrap()));
    desk.write("t.csv", older.join("\n") + "\n");
    desk.run(line).expect(0);
    assert_eq!(
        desk.read("t.csv").lines().nth(1).unwrap(),
        format!("{},,", older[1])
    );
}

#[test]
fn rust_log_prints_the_solvers_events_beside_the_result() {
    let desk = Desk::new();
    let log = |filter: &str| {
        let mut command = desk.command("solve builtin:HS71 --json");
        let ran = Ran::from(command.env("RUST_LOG", filter).output().unwrap()).expect(0);
        assert_eq!(ran.json()["status"], "converged");
        ran.stderr
    };
    assert!(log("debug").contains("DEBUG sqp_algos"));
    assert_eq!(log("another_crate=trace"), "");
    assert!(log("sqp_algos=loud").starts_with("warning: RUST_LOG"));
}
