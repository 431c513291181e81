//! `fit` and `predict` on tables as spreadsheets leave them: far origins, exposures, totals and odd names.

use serde_json::json;

use crate::support::{DOME, Desk, assert_near, data, numbers};

#[test]
fn the_same_table_saved_in_other_ways_gives_the_same_fit_and_predictions() {
    let desk = Desk::new();
    let rows = [
        ("low", 1200, 8.5),
        ("high", 300, 2.5),
        ("low", 4000, 4.5),
        ("high", 2500, 9.5),
        ("low", 700, 1.5),
    ];
    let written = |top: &str, line: &dyn Fn(usize, &str, i32, f64) -> String, bottom: &str| {
        let lines = rows
            .iter()
            .zip(1..)
            .map(|(&(arm, pay, rate), row)| line(row, arm, pay, rate));
        [top, &String::from_iter(lines), bottom].concat()
    };
    let savings = [
        (
            written(
                "arm,pay,rate\n",
                &|_, arm, pay, rate| format!("{arm},{pay},{rate}\n"),
                "",
            ),
            "0,1,0.001\n",
        ),
        (
            written(
                "Wages\r\nid;arm;pay;rate\r\n;;€;%\r\n",
                &|row, arm, pay, rate| {
                    format!("{row};{arm};{pay} €;{rate} %\r\n").replace('.', ",")
                },
                "Total;;8.700 €;\r\n",
            ),
            "pay;arm[low];b\r\n1;0;0,001\r\n",
        ),
        (
            written(
                "Unnamed: 0\tarm\tpay\trate\n",
                &|row, arm, pay, rate| format!("{row}\t\"{arm}\"\t${pay}\t{rate}\n"),
                "\t\t\t\n",
            ),
            "1000 pay = 1\n",
        ),
    ];
    for (table, constraint) in savings {
        desk.write("table.csv", &table);
        desk.write("constraint.csv", constraint);
        let fit = desk.json(
            "fit table.csv --loss squared --intercept --constraints constraint.csv -o fit.json",
            0,
        );
        // Each arm's mean of rate − pay/1000.
        let (low, high) = (8.6 / 3.0, 4.6);
        assert_near(&fit["x"], &[low - high, 1e-3, high], 1e-5);
        desk.write("new.csv", "name,pay,arm\nann,,\n# 2,1000,high\n,,\n");
        let predictions = &desk.json("predict fit.json new.csv --skip-missing", 0)["predictions"];
        assert_near(&predictions[1], &[high + 1.0], 1e-5);
        assert_eq!(*predictions, json!([null, predictions[1], null]));
    }
}

#[test]
fn the_summary_names_the_label_and_all_that_was_left_out() {
    let desk = Desk::new();
    desk.write("table.csv", "id,x,y\n1,1,3\n2,2,5\n,,\n3,4,9\nTotal,7,17\n");
    let summary = desk
        .run("fit table.csv --loss squared --intercept")
        .expect(0)
        .stdout;
    for words in [
        "1 row of empty cells, 1 row of totals",
        "column id",
        "label            y\n",
        "3 rows",
    ] {
        assert!(summary.contains(words), "{summary}");
    }
}

#[test]
fn an_exposure_gives_rates_and_predicts_counts() {
    let desk = Desk::new();
    desk.write(
        "table.csv",
        "young,holders,claims\n0,100,12\n0,300,28\n1,50,10\n1,200,40\n",
    );
    let fit = desk.json(
        "fit table.csv --loss poisson --intercept --exposure holders --tol 1e-9 -o fit.json",
        0,
    );
    assert_near(&fit["x"], &[2f64.ln(), 0.1f64.ln()], 1e-7);
    let deviance = |means: [f64; 4]| {
        [12.0, 28.0, 10.0, 40.0f64]
            .iter()
            .zip(means)
            .map(|(y, mean)| 2.0 * y * (y / mean).ln())
            .sum()
    };
    let pooled = [100.0, 300.0, 50.0, 200.0].map(|holders| holders * 90.0 / 650.0);
    assert_near(
        &json!([fit["deviance"], fit["null_deviance"]]),
        &[deviance([10.0, 30.0, 10.0, 40.0]), deviance(pooled)],
        1e-7,
    );
    desk.write("new.csv", "holders,young\n1000,0\n10,1\n");
    assert_near(
        &desk.json("predict fit.json new.csv", 0)["predictions"],
        &[100.0, 2.0],
        1e-5,
    );
    desk.write("new.csv", "young\n1\n");
    desk.refuses("predict fit.json new.csv", "holders");
    desk.refuses("fit table.csv --loss squared --exposure holders", "poisson");
    desk.refuses(
        "fit table.csv --loss poisson --exposure young",
        "not positive",
    );
}

#[test]
fn a_far_origin_changes_only_the_intercept() {
    let desk = Desk::new();
    let points =
        Vec::from_iter((0..60).map(|t| (f64::from(t), 0.5 * f64::from(t) + f64::from(t * t % 7))));
    // The line and its HC0 errors, from the weight that each y has in the slope and in the intercept.
    let scatter: f64 = points.iter().map(|(t, _)| (t - 29.5).powi(2)).sum();
    let weight = |t: f64, at: f64| 1.0 / 60.0 + (t - 29.5) * (at - 29.5) / scatter;
    let line = |at: f64| points.iter().map(|&(t, y)| weight(t, at) * y).sum::<f64>();
    let error = |weight: &dyn Fn(f64) -> f64| {
        points
            .iter()
            .map(|&(t, y)| (weight(t) * (y - line(t))).powi(2))
            .sum::<f64>()
            .sqrt()
    };
    let slope = line(1.0) - line(0.0);
    for origin in [1960.0, 1.7e9, 1.7e12] {
        let rows = points.iter().map(|(t, y)| format!("{},{y}\n", origin + t));
        desk.write(
            "table.csv",
            "time,y\n".to_owned() + &String::from_iter(rows),
        );
        let command = "fit table.csv --loss squared --intercept --standard-errors";
        let fit = desk.json(&format!("{command} -o fit.json"), 0);
        let expected = [
            slope,
            line(0.0) - origin * slope,
            error(&|t| (t - 29.5) / scatter),
            error(&|t| weight(t, -origin)),
        ];
        let found = numbers(&json!([fit["x"], fit["standard_errors"]]));
        assert_near(
            &found
                .iter()
                .zip(expected)
                .map(|(found, expected)| found / expected)
                .collect(),
            &[1.0; 4],
            1e-4,
        );
        assert_near(
            &desk.json(&format!("{command} --warm-start fit.json"), 0)["x"][0],
            &[slope],
            1e-5,
        );

        let bound = desk.json(&format!("{command} --constraint intercept>=0"), 0);
        let through_zero = points.iter().map(|(t, y)| (origin + t) * y).sum::<f64>()
            / points
                .iter()
                .map(|(t, _)| (origin + t).powi(2))
                .sum::<f64>();
        assert_near(&json!(numbers(&bound["x"])[0] / through_zero), &[1.0], 1e-4);
        assert_eq!(
            (
                &bound["coefficients"][1]["active_bound"],
                &bound["multipliers"]
            ),
            (&json!("lower"), &json!([]))
        );
    }
}

#[test]
fn the_intercept_is_undetermined_only_if_the_stated_one_is() {
    let desk = Desk::new();
    for (shift, undetermined) in [(0, json!([0, 1, 2])), (5, json!([0, 1, 2, 3]))] {
        let row = |k: i32| {
            format!(
                "{},{},{},{}\n",
                2006 + k % 5,
                1990 + k % 13,
                16 + k % 5 - k % 13 + shift,
                k * k % 11
            )
        };
        desk.write(
            "table.csv",
            "sold,built,age,y\n".to_owned() + &String::from_iter((0..90).map(row)),
        );
        let fit = desk.json("fit table.csv --loss squared --intercept", 0);
        assert_eq!(fit["undetermined"], undetermined);
    }
}

#[test]
#[ignore = "needs SQP_DATA"]
fn the_year_of_sale_in_ames_keeps_its_standard_error() {
    let desk = Desk::new();
    desk.copy(&data("tables/ames.csv"), "ames.csv");
    let mut command = desk
        .command("fit ames.csv --loss squared --intercept --skip-missing --standard-errors --json");
    for name in ["Pool QC", "Alley", "Fence", "Misc Feature", "Fireplace Qu"] {
        command.args(["--drop", name]);
    }
    let fit = crate::support::Ran::from(command.output().unwrap())
        .expect(0)
        .json();
    let year = fit["coefficients"]
        .as_array()
        .unwrap()
        .iter()
        .find(|row| row["name"] == "Yr Sold")
        .unwrap();
    // By statsmodels, with HC0 errors.
    assert_near(
        &json!([year["estimate"], year["standard_error"]]),
        &[-1888.0, 5077.0],
        2.0,
    );
    assert_eq!(numbers(&fit["undetermined"]).len(), 10);
}

#[test]
fn a_long_order_of_levels_pools_those_that_break_it() {
    let (desk, levels) = (Desk::new(), 1200);
    // Each odd level is 0.5 below the one before it, so the two meet half-way.
    let rows = (0..2 * levels)
        .map(|row| row % levels)
        .map(|k| format!("S{k:04},{}\n", f64::from(k / 2) - 0.5 * f64::from(k % 2)));
    desk.write(
        "table.csv",
        "shop,y\n".to_owned() + &String::from_iter(rows),
    );
    desk.write(
        "order.txt",
        String::from_iter((1..levels).map(|k| format!("shop[S{:04}] <= shop[S{k:04}]\n", k - 1))),
    );
    let fit = desk.json(
        "fit table.csv --loss squared --intercept --category shop --constraints order.txt",
        0,
    );
    let pooled = Vec::from_iter((1..levels).map(|k| f64::from(k / 2)).chain([-0.25]));
    assert_near(&fit["x"], &pooled, 0.02);
}

#[test]
fn control_characters_in_names_reach_neither_the_terminal_nor_a_sol_file() {
    let desk = Desk::new();
    let is_clean = |text: &str| {
        !text.contains(|c: char| c.is_control() && c != '\n') && !text.contains("dose\n")
    };
    let rows = (0..12).map(|k| format!("{k},\x1b[3{0}m\u{9b}c{0},0,{1}\n", k % 3, k * k % 7));
    desk.write(
        "table.csv",
        "\"dose\n(mg)\",ci\x07ty,z\x1b,y\x1b\n".to_owned() + &String::from_iter(rows),
    );
    for flags in ["", "--json", "--parity 2=0.1", "--constraint nothing=0"] {
        let ran = desk.run(&format!("fit table.csv --loss squared --intercept {flags}"));
        assert!(
            is_clean(&ran.stdout) && is_clean(&ran.stderr),
            "{:?} {:?}",
            ran.stdout,
            ran.stderr
        );
    }
    desk.write("model.nl", DOME.replace("b\n3\n3\n", "b\n0 2 1\n3\n"));
    desk.write("model.col", "a\x1b[2J\nb\n");
    let ran = desk.run("model -AMPL").expect(0);
    let answer = desk.read("model.sol");
    assert!(
        is_clean(&ran.stdout) && is_clean(&answer) && answer.contains("[2J"),
        "{answer:?}"
    );
}

#[test]
fn wide_data_that_only_several_columns_separate_are_unbounded() {
    let (desk, levels) = (Desk::new(), 1100);
    // Each shop has both labels at the same u, unless the reference has only zeros. v is u, but for one zero.
    let write = |is_reference_pure: bool, gap: f64| {
        let rows = (0..4 * levels).map(|row| {
            let (shop, round) = (row % levels, row / levels);
            let u = f64::from((shop + round / 2) % 5);
            let v = u + if row == 7 { gap } else { 0.0 };
            let y = round % 2 == 1 && !(is_reference_pure && shop == 0);
            format!("{u},{v},S{shop:04},{}\n", u8::from(y))
        });
        desk.write(
            "table.csv",
            "u,v,shop,y\n".to_owned() + &String::from_iter(rows),
        );
    };
    for loss in ["logistic", "poisson"] {
        let fit = |flags: &str, code| {
            desk.json(
                &format!("fit table.csv --loss {loss} --intercept --category shop {flags}"),
                code,
            )
        };
        write(false, 0.0);
        assert_eq!(fit("", 0)["separated"], json!([]));
        // With the small gap, the gradient is small long before x has run away.
        for gap in [1.0, 1e-3] {
            write(false, gap);
            let found = fit("", 1);
            assert_eq!(found["status"], "unbounded");
            assert_eq!(numbers(&found["separated"])[..2], [0.0, 1.0]);
        }
        write(true, 0.0);
        let found = fit("--drop v", 1);
        assert!(found["notes"].to_string().contains("predict 4 rows"));
        assert_eq!(
            fit("--drop v --constraint intercept>=-3", 0)["status"],
            "converged"
        );
    }
}
