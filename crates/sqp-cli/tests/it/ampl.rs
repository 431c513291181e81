use std::{env, path::Path, process::Command};

use serde_json::Value;

use crate::support::{DOME, Desk, Ran, SQP, assert_near, in_package};

#[test]
fn a_stub_gets_its_sol_file() {
    let desk = Desk::new();
    desk.write("my.model.nl", DOME);
    for stub in ["my.model", "my.model.nl"] {
        desk.write("my.model.sol", "stale");
        assert!(
            desk.run(&format!("{stub} -AMPL"))
                .expect(0)
                .stdout
                .contains("converged")
        );
        let answer = desk.read("my.model.sol");
        let lines = Vec::from_iter(answer.split("suffix").next().unwrap().lines().rev());
        assert_eq!(lines[0], "objno 0 0");
        let values: Value = lines[1..4]
            .iter()
            .map(|line| line.parse::<f64>().unwrap())
            .collect();
        assert_near(&values, &[1.0, 1.0, -2.0], 1e-8);
    }
    assert!(
        desk.run("-v")
            .expect(0)
            .stdout
            .contains(env!("CARGO_PKG_VERSION"))
    );
    assert!(desk.run("-=").expect(0).stdout.contains("max_iter"));
}

fn result_line(desk: &Desk) -> String {
    let answer = desk.read("dome.sol");
    let found = answer.lines().find(|line| line.starts_with("objno"));
    found.unwrap().to_owned()
}

#[test]
fn ipopts_options_are_honoured_listed_or_refused() {
    let desk = Desk::new();
    desk.write("dome.nl", DOME);
    let ending = |keywords: &str| {
        let ran = desk.run(&format!("dome -AMPL {keywords}")).expect(0);
        (result_line(&desk), ran)
    };
    assert_eq!(ending("maxit=0").0, "objno 0 400");
    assert_eq!(ending("max_cpu_time=0 max_wall_time=1d3").0, "objno 0 401");
    let (result, ran) = ending("mu_init=1e-3 linear_solver ma27 resto.max_iter=0 rho=0.1");
    assert_eq!(result, "objno 0 0");
    assert_eq!(
        ran.stderr,
        "note: these options of IPOPT have no effect here: linear_solver, mu_init, resto.max_iter, rho\n"
    );
    let ran = ending("print_level=0 mu_init=1 output_file=log").1;
    assert_eq!(ran.stdout + &ran.stderr, "");
    assert!(desk.read("log").contains("Optimal Solution Found"));
    let result = result_with(&desk, "", &["hessian_approximation=limited-memory"]);
    assert_eq!(result["counts"]["hessians"], 0);

    desk.write(
        "mine.opt",
        "# no steps\nmax_iter 0 # at all\nmu_strategy adaptive\n",
    );
    assert_eq!(
        ending("option_file_name=mine.opt max_iter=9").0,
        "objno 0 400"
    );
    desk.refuses("dome -AMPL mu_innit=1", "mu_innit");
    desk.refuses("dome -AMPL hessian_approximation=none", "limited-memory");
    desk.refuses("dome -AMPL obj_scaling_factor=-1", "maximisation");
    desk.write("ipopt.opt", "max_iter 0");
    assert_eq!(ending("").0, "objno 0 400");
}

#[test]
fn a_named_answer_ends_with_x() {
    let desk = Desk::new();
    desk.write("dome.nl", DOME);
    desk.run("-oother.sol dome.nl").expect(0);
    assert!(!desk.path("dome.sol").exists());
    desk.run("dome -AMPL").expect(0);
    let whole = desk.read("dome.sol");
    assert_eq!(
        desk.read("other.sol"),
        whole[..whole.find("objno").unwrap()]
    );
    desk.refuses("-odome.nl dome.nl", "dome.nl");
}

#[test]
fn keywords_on_the_command_line_override_the_environment() {
    let desk = Desk::new();
    desk.write("dome.nl", DOME);
    let ending = |keywords: &str| {
        let mut command = desk.command(&format!("dome -AMPL {keywords}"));
        command.env(
            "sqp_options",
            "max_iter 0  tol = 1e-3 trace='a b.csv' wantsol=1",
        );
        Ran::from(command.output().unwrap()).expect(0);
        result_line(&desk)
    };
    assert_eq!(ending(""), "objno 0 400");
    assert_eq!(ending("max_iter=50"), "objno 0 0");
    assert!(desk.path("a b.csv").exists());
    desk.refuses("dome -AMPL speed=11", "speed");
    desk.refuses("dome -AMPL tol=small", "small");
    desk.refuses("dome -AMPL tol", "no value");
    desk.refuses("absent -AMPL", "absent.nl");
}

/// The JSON result of a call with these arguments, each as it is, and this `sqp_options`.
fn result_with(desk: &Desk, environment: &str, arguments: &[&str]) -> Value {
    desk.write("dome.nl", DOME);
    let mut command = desk.command("dome -AMPL output=result.json");
    command.env("sqp_options", environment).args(arguments);
    Ran::from(command.output().unwrap()).expect(0);
    serde_json::from_str(&desk.read("result.json")).unwrap()
}

#[test]
fn each_callers_way_to_pass_keywords_is_understood() {
    for arguments in [
        &["method=\"exact-al\"", "max_iter=0"][..],
        &["method=exact-al max_iter=0"],
        &["method = 'exact-al'  max_iter 0 "],
        &["method exact-al nu=0.01 max_iter=0"],
        &["method", "=", "exact-al", "max_iter", "0"],
        &["trace=my run.csv method=exact-al", "max_iter=", "0"],
    ] {
        let result = result_with(&Desk::new(), "", arguments);
        assert_eq!(result["method"], "exact-al", "{arguments:?}");
        assert_eq!(result["status"], "iteration_limit", "{arguments:?}");
    }
}

#[test]
fn a_files_name_keeps_its_spaces_and_quotes() {
    for (environment, argument, name) in [
        ("", "trace=my plot of n=5.csv", "my plot of n=5.csv"),
        ("", "trace=Ann's run.csv tol=1e-6", "Ann's run.csv"),
        ("", "trace='90s run.csv", "'90s run.csv"),
        ("", "trace='Ann''s tol=1.csv'", "Ann's tol=1.csv"),
        ("", "trace=\"a b.csv\"", "a b.csv"),
        ("'trace=a b.csv' seed 3", "tol=1e-6", "a b.csv"),
        (
            "trace=\"at seed=1.csv\"",
            "trace=at seed=1.csv",
            "at seed=1.csv",
        ),
    ] {
        let desk = Desk::new();
        result_with(&desk, environment, &[argument]);
        assert!(desk.path(name).exists(), "{argument}: {:?}", desk.files());
    }
}

#[test]
#[ignore = "needs SQP_PYOMO_PYTHON"]
fn pyomo_and_casadi_load_x_and_the_duals() {
    let python = env::var_os("SQP_PYOMO_PYTHON").unwrap_or("python3".into());
    let mut path = vec![Path::new(SQP).parent().unwrap().to_owned()];
    path.extend(env::split_paths(&env::var_os("PATH").unwrap_or_default()));
    let script = |name| {
        let mut command = Command::new(&python);
        command
            .arg(in_package(name))
            .env("PATH", env::join_paths(&path).unwrap());
        Ran::from(command.output().unwrap()).expect(0).stdout
    };
    script("tests/pyomo_checks.py");
    script("tests/ipopt_checks.py");
    let printed = script("examples/pyomo_model.py");
    assert!(printed.contains("radius 1.000000, height 2.000000") && printed.contains("0.500000"));
}
