//! `sqp fit --mpi` under a real `mpirun`, with every rank on this machine.

use std::{
    fs,
    process::{Command, Stdio},
    thread::sleep,
    time::Duration,
};

use crate::support::{Desk, Ran, SQP, assert_near, data, numbers};

const FIT: &str = "--constraints c.csv --norm 1 --json";
/// A run that ends only at a limit.
const ENDLESS: &str = "--method nonadap-sqp --tol 1e-300";

fn launcher(desk: &Desk) -> Command {
    let mut command = Command::new("mpirun");
    if Command::new("id").arg("-u").output().unwrap().stdout == b"0\n" {
        command.arg("--allow-run-as-root");
    }
    command.args(["--oversubscribe", "--bind-to", "none", "--timeout", "240"]);
    command.args([
        "--mca",
        "mpi_yield_when_idle",
        "1",
        "--mca",
        "pml",
        "ob1",
        "--mca",
        "btl",
        "self,vader",
    ]);
    // By default `mpirun` waits two seconds after a rank's exit code other than 0.
    command.args(["--mca", "odls_base_sigkill_timeout", "0"]);
    command.current_dir(desk.path("")).stdin(Stdio::null());
    command
}

fn add_ranks(command: &mut Command, count: usize, line: &str) {
    command
        .args(["-n", &count.to_string(), SQP, "fit", "--mpi"])
        .args(line.split_whitespace());
}

fn mpirun(desk: &Desk, count: usize, line: &str) -> Ran {
    let mut command = launcher(desk);
    add_ranks(&mut command, count, line);
    command.output().expect("mpirun is installed").into()
}

/// A desk with the files `rows`, sorted by label, and `c.csv`; and the lines of `rows`.
fn sorted_rows() -> (Desk, Vec<String>) {
    let desk = Desk::new();
    desk.run("generate rows --rows 3000 --features 12 --nonzeros 4 --constraints c.csv")
        .expect(0);
    let mut lines = Vec::from_iter(desk.read("rows").lines().map(|line| format!("{line}\n")));
    lines.sort();
    desk.write("rows", lines.concat());
    (desk, lines)
}

fn assert_one_to_four_ranks_agree(desk: &Desk, rows: &str, constraints: &str) {
    let line = format!("{rows} --constraints {constraints} --norm 1 --tol 1e-8");
    let alone = desk.json(&format!("fit {line}"), 0);
    for count in 1..=4 {
        let shared = mpirun(desk, count, &format!("{line} --json"))
            .expect(0)
            .json();
        assert_near(&shared["x"], &numbers(&alone["x"]), 1e-6);
        assert_near(&shared["objective"], &numbers(&alone["objective"]), 1e-6);
    }
}

#[test]
fn one_to_four_ranks_reach_the_one_process_optimum() {
    assert_one_to_four_ranks_agree(&sorted_rows().0, "rows", "c.csv");
}

#[test]
#[ignore = "needs SQP_DATA"]
fn one_to_four_ranks_agree_on_real_data() {
    let desk = Desk::new();
    for name in ["a9a", "w8a"] {
        let constraints = format!("{name}.constraints.csv");
        desk.copy(&data("libsvm").join(name), name);
        desk.copy(&data("libsvm").join(&constraints), &constraints);
        assert_one_to_four_ranks_agree(&desk, name, &constraints);
    }
}

#[test]
fn unequal_and_empty_files_make_one_data_set() {
    let (desk, lines) = sorted_rows();
    for (rank, range) in [0..1, 1..1, 1..2500, 2500..3000].into_iter().enumerate() {
        desk.write(&format!("part-{rank}"), lines[range].concat());
    }
    let alone = desk
        .run(&format!("fit rows {FIT} --tol 1e-8"))
        .expect(0)
        .json();
    for (count, data) in [(4, "part-{rank}"), (3, "part-*")] {
        let shared = mpirun(&desk, count, &format!("{data} {FIT} --tol 1e-8"))
            .expect(0)
            .json();
        assert_near(&shared["x"], &numbers(&alone["x"]), 1e-6);
    }
    let sampled = mpirun(
        &desk,
        4,
        &format!("part-* {FIT} --method adap-sqp --tol 1e-4"),
    )
    .expect(0)
    .json();
    assert_near(&sampled["objective"], &numbers(&alone["objective"]), 2e-4);
    assert!(
        mpirun(&desk, 2, "part-{rank}")
            .expect(2)
            .stderr
            .contains("part-2: no rank would read")
    );
}

#[test]
fn a_fault_on_one_rank_is_told_once() {
    let (desk, mut lines) = sorted_rows();
    lines[2900] = "-1 3:1 3:2\n".into();
    desk.write("damaged", lines.concat());
    let cases = [
        ("damaged", "damaged: line 2901: index 3 is repeated"),
        ("rows --output no/folder", "no/folder"),
    ];
    for (line, message) in cases {
        let ran = mpirun(&desk, 3, line).expect(2);
        assert!(
            ran.stdout.is_empty() && ran.stderr.matches("error: ").count() == 1,
            "{}",
            ran.stderr
        );
        assert!(ran.stderr.contains(message), "{}", ran.stderr);
    }
}

#[test]
fn a_time_limit_on_one_rank_stops_all() {
    let (desk, _) = sorted_rows();
    let (mut command, line) = (
        launcher(&desk),
        format!("rows {FIT} {ENDLESS} --max-iter 1000000000"),
    );
    add_ranks(&mut command, 2, &line);
    add_ranks(command.arg(":"), 1, &format!("{line} --time-limit 0.05"));
    let ran = Ran::from(command.output().unwrap()).expect(1);
    assert_eq!(ran.json()["status"], "time_limit");
}

#[test]
fn a_run_resumes_after_a_rank_is_killed() {
    let (desk, _) = sorted_rows();
    let line = format!("rows {FIT} {ENDLESS}");
    let saving =
        format!("{line} --checkpoint state --checkpoint-interval 0.01 --max-iter 1000000000");
    let mut command = launcher(&desk);
    add_ranks(&mut command, 1, &saving);
    command.args([
        ":",
        "-n",
        "1",
        "sh",
        "-c",
        "echo $$ > victim; exec \"$@\"",
        "sh",
        SQP,
        "fit",
        "--mpi",
    ]);
    let mut job = command
        .args(saving.split_whitespace())
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    let (mut first, mut latest) = (None, None);
    while latest.is_none() || latest == first {
        assert!(
            job.try_wait().unwrap().is_none(),
            "the job ended before its second checkpoint"
        );
        sleep(Duration::from_millis(10));
        latest = fs::read(desk.path("state")).ok();
        first = first.or(latest.clone());
    }
    assert!(
        Command::new("sh")
            .args(["-c", "kill -KILL $(cat victim)"])
            .current_dir(desk.path(""))
            .status()
            .unwrap()
            .success()
    );
    assert!(!job.wait().unwrap().success());

    let saved = sqp_algos::Checkpoint::load(desk.path("state"))
        .unwrap()
        .iteration();
    assert!(saved > 0);
    let line = format!("{line} --max-iter {}", saved + 20);
    let resumed = mpirun(&desk, 2, &format!("{line} --resume state"))
        .expect(1)
        .json();
    let unbroken = mpirun(&desk, 2, &line).expect(1).json();
    assert_eq!(
        (&resumed["x"], &resumed["samples"]),
        (&unbroken["x"], &unbroken["samples"])
    );
}

#[test]
fn ranks_agree_on_levels_gaps_separation_and_parity() {
    let desk = Desk::new();
    // The rows are sorted, so no rank sees every level.
    let counts = [
        ("u,2,d", 0, 3),
        ("u,1,c", 30, 10),
        ("v,3,b", 9, 21),
        ("v,NA,b", 1, 1),
        ("u,2,b", 8, 7),
        ("v,1,a", 12, 25),
    ];
    desk.write(
        "data.csv",
        crate::inference::arms(&counts).replace("arm", "site,w,arm"),
    );
    for (flags, code) in [
        ("", 1),
        ("--drop site --parity site=0.1", 1),
        ("--loss squared --constraint arm[c]<=0.1", 0),
        ("--norm 9", 0),
    ] {
        let line = format!(
            "data.csv --intercept --weights w --skip-missing --standard-errors --tol 1e-9 {flags}"
        );
        let alone = desk.json(&format!("fit {line}"), code);
        let shared = mpirun(&desk, 3, &format!("{line} --json"))
            .expect(code)
            .json();
        for key in ["data", "names", "skipped_rows", "separated", "notes"] {
            assert_eq!(shared[key], alone[key], "{flags}");
        }
        for pointer in [
            "/x/0",
            "/x/1",
            "/standard_errors/0",
            "/deviance",
            "/null_deviance",
        ] {
            assert_near(
                shared.pointer(pointer).unwrap(),
                &numbers(alone.pointer(pointer).unwrap()),
                1e-5,
            );
        }
    }
}

#[test]
fn ranks_agree_on_totals_a_far_origin_and_wide_separation() {
    let desk = Desk::new();
    let rows = (0..40).map(|k| format!("{k},{},{}\n", 1990 + k, k * k % 7));
    let total: i32 = (0..40).map(|k| k * k % 7).sum();
    let table = format!("id,year,y\n{}Total,,{total}\n", String::from_iter(rows));
    desk.write("years.csv", table);
    // Only the reference level is all of one class.
    let rows = (0..2200).map(|k| format!("S{:04},{}\n", k / 2, u8::from(k % 2 == 1 && k > 1)));
    desk.write(
        "shops.csv",
        "shop,y\n".to_owned() + &String::from_iter(rows),
    );
    for (flags, code, figure) in [
        ("years.csv --loss squared --standard-errors", 0, "/x/1"),
        ("shops.csv --category shop", 1, "/objective"),
    ] {
        let alone = desk.json(&format!("fit {flags} --intercept"), code);
        let shared = mpirun(&desk, 3, &format!("{flags} --intercept --json"))
            .expect(code)
            .json();
        for key in ["status", "rows", "left_out", "left_out_columns"] {
            assert_eq!(shared[key], alone[key], "{flags}");
        }
        assert_near(
            shared.pointer(figure).unwrap(),
            &numbers(alone.pointer(figure).unwrap()),
            1e-4,
        );
    }
}
