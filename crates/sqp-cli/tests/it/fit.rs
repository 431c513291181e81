use std::fs;

use crate::support::{Desk, assert_near, data};

pub const TABLE: &str =
    "dose,age,outcome\n1,2,well\n2,0.5,well\n-1,1,ill\n0.5,-2,ill\n1,1,ill\n-0.5,3,well\n";
const SPARSE: &str = "1 0:1 1:2\n1 0:2 1:0.5\n0 0:-1 1:1\n0 0:0.5 1:-2\n0 0:1 1:1\n1 0:-0.5 1:3\n";

/// The mean logistic loss of those rows, each multiplied by its label.
fn loss(x: [f64; 2]) -> f64 {
    let rows = [
        [1.0, 2.0],
        [2.0, 0.5],
        [1.0, -1.0],
        [-0.5, 2.0],
        [-1.0, -1.0],
        [-0.5, 3.0],
    ];
    rows.map(|row| (-row[0] * x[0] - row[1] * x[1]).exp().ln_1p())
        .iter()
        .sum::<f64>()
        / 6.0
}

#[test]
fn both_formats_give_the_best_point_of_the_circle() {
    let desk = Desk::new();
    desk.write("data.csv", TABLE);
    desk.write("data.svm", SPARSE);
    let circle = (0..62_832)
        .map(|step| f64::from(step) * 1e-4)
        .map(|t| [2.0 * t.cos(), 2.0 * t.sin()]);
    let best = circle.min_by(|&a, &b| loss(a).total_cmp(&loss(b))).unwrap();
    for file in ["data.csv", "data.svm"] {
        let result = desk.json(&format!("fit {file} --norm 2"), 0);
        assert_near(&result["x"], &best, 2e-4);
        assert_near(&result["objective"], &[loss(best)], 1e-6);
        assert!(result["passes"].as_f64().unwrap() >= 1.0);
    }
    let summary = desk.run("fit data.csv --norm 2").expect(0).stdout;
    for text in [
        "6 rows, 2 variables, 1 constraint\n",
        "\"well\" is +1",
        "\ndose ",
        "\nnorm ",
    ] {
        assert!(summary.contains(text), "{summary}");
    }
}

#[test]
fn predict_reads_new_rows_as_the_fit_read_its_own() {
    let desk = Desk::new();
    desk.write("data.svm", SPARSE);
    desk.write("fixed.csv", "1,0,5\n0,1,-1\n");
    desk.run("fit data.svm --constraints fixed.csv -o fit.json")
        .expect(0);
    // Alone, this file would have one class and one feature, counted from 1.
    desk.write("new.svm", "0 1:2\n0 1:-1\n");
    let scores = desk.json("predict fit.json new.svm -o rows.csv", 0);
    assert_near(
        &scores["loss"],
        &[((-2f64).exp().ln_1p() + 1f64.exp().ln_1p()) / 2.0],
        1e-6,
    );
    assert_near(&scores["accuracy"], &[0.5], 0.0);
    let rows = desk.read("rows.csv");
    assert!(
        rows.starts_with("label,probability,score\n0,0.1192") && rows.contains("\n1,0.7310"),
        "{rows}"
    );
}

#[test]
fn a_label_that_looks_like_a_formula_stays_text() {
    let desk = Desk::new();
    desk.write("data.csv", "kind,size\n=1+1,-1\nplain,2\n");
    desk.run("fit data.csv --label kind --norm 1 -o fit.json")
        .expect(0);
    desk.run("predict fit.json data.csv -o rows.csv").expect(0);
    assert!(desk.read("rows.csv").contains("\n'=1+1,"));
}

#[test]
fn threads_do_not_change_the_bits() {
    let desk = Desk::new();
    desk.run("generate data.svm --rows 4e4 --features 12 --constraints rows.csv")
        .expect(0);
    for method in ["auto", "adap-sqp --tol 1e-3"] {
        let line = format!("fit data.svm --constraints rows.csv --norm 1 --method {method}");
        let x = |threads| desk.json(&format!("{line} --threads {threads}"), 0)["x"].clone();
        assert_eq!(x(1), x(2));
    }
}

#[test]
fn the_standard_error_of_a_log_odds_is_the_textbook_one() {
    let desk = Desk::new();
    desk.write("data.svm", "1 1:1\n1 1:1\n1 1:1\n0 1:1\n".repeat(250));
    let result = desk.json("fit data.svm --standard-errors", 0);
    assert_near(&result["x"], &[3f64.ln()], 1e-5);
    assert_near(
        &result["standard_errors"],
        &[(1000.0 * 0.75 * 0.25f64).sqrt().recip()],
        1e-3,
    );
    assert!(
        desk.run("fit data.svm --standard-errors")
            .stdout
            .contains("standard error")
    );
}

#[test]
fn bad_data_is_refused_with_its_file_and_line() {
    let desk = Desk::new();
    desk.write("data.svm", SPARSE);
    desk.write("empty.svm", "");
    desk.write("nan.svm", "1 1:1\n0 1:nan\n");
    desk.write("wide.csv", "1,1,1,1\n");
    desk.write("solve.json", r#"{"x": [1, 2]}"#);
    desk.refuses("fit empty.svm", "empty.svm");
    desk.refuses("fit nan.svm", "nan.svm: line 2");
    desk.refuses("fit data.svm --constraints wide.csv", "wide.csv");
    desk.refuses("fit data.svm --norm -1", "norm");
    desk.refuses("fit data.svm --output data.svm", "for something else");
    desk.refuses("predict solve.json data.svm", "not a result of `sqp fit`");
    desk.run("fit data.svm --constraints wide.csv --features 3")
        .expect(0);
}

#[test]
#[ignore = "needs SQP_DATA"]
fn a_real_data_set_reaches_its_reference_optimum() {
    let desk = Desk::new();
    desk.copy(&data("libsvm/a9a"), "a9a");
    desk.copy(&data("libsvm/a9a.constraints.csv"), "rows.csv");
    let optima = fs::read_to_string(data("reference/logistic-optima.tsv")).unwrap();
    let optimum = optima
        .lines()
        .find_map(|line| line.strip_prefix("a9a\t")?.parse().ok())
        .unwrap();
    for (options, tolerance) in [("--method adap-sqp --tol 1e-4", 2e-4), ("", 2e-6)] {
        let result = desk.json(
            &format!("fit a9a --constraints rows.csv --norm 1 {options}"),
            0,
        );
        assert_near(&result["objective"], &[optimum], tolerance);
    }
}

#[cfg(not(feature = "mpi"))]
#[test]
fn a_build_without_mpi_says_how_to_get_it() {
    Desk::new().refuses("fit data.csv --mpi", "--features mpi");
}

#[test]
fn a_stated_encoding_serves_the_fit_and_its_predictions() {
    let desk = Desk::new();
    let rows = b"1;2;\xe4\xe0\n2;1;\xed\xe5\xf2\n-1;1;\xe4\xe0\n";
    desk.write("data.csv", rows);
    let ran = desk.run("fit data.csv --norm 1 --encoding cp1251 --output fit.json");
    assert!(ran.expect(0).stdout.contains("\"нет\" is +1"));
    assert_eq!(desk.json("predict fit.json data.csv", 0)["correct"], 3);
    desk.refuses("fit data.csv --encoding runes", "\"runes\"");
}

#[test]
fn wider_constraints_are_refused_with_flags_that_work() {
    let desk = Desk::new();
    desk.write("data.svm", "1 1:1 2:2\n0 1:-1 2:1\n0 1:1 2:3\n1 1:-1 2:2\n");
    desk.write("wide.csv", "1,0,0,0.5\n");
    let line = "fit data.svm --constraints wide.csv";
    for flag in ["--features 3", "--index-base 0"] {
        desk.refuses(line, flag);
        let result = desk.json(&format!("{line} {flag}"), 0);
        assert_near(&result["x"][0], &[0.5], 1e-6);
        assert_eq!(result["data"]["feature_count"], 3);
    }
}

#[test]
fn least_squares_on_a_small_table_is_exact_even_for_a_rare_level() {
    let folder = Desk::new();
    let rows = String::from_iter((0..1200).map(|row| match row > 1100 && row % 2 == 1 {
        true => format!("{},heated,{}\n", row % 9, row % 9 + 5),
        false => format!("{0},,{0}\n", row % 9),
    }));
    folder.write("homes.csv", format!("rooms,pool,price\n{rows}"));
    let fit = folder.json(
        "fit homes.csv --loss squared --intercept --missing-level",
        0,
    );
    assert_near(&fit["x"], &[1.0, 5.0, 0.0], 1e-8);
}
