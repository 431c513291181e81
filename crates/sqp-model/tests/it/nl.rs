//! Reading and writing AMPL's files.

use std::fs;

use proptest::prelude::*;
use sqp_model::{Bounds, Model, SolveResult};

use crate::{
    data,
    dense::{Dense, assert_near, through_nl},
    seeded,
};

/// Maximise d² + 3z subject to d·z = 4 and 1 ≤ x + 2y ≤ 9, with d = 2x + y² and z ≥ 0.
const SAMPLE: &str = "g3 1 1 0\t# a comment
 3 2 1 1 1
 1 1
 0 0
 3 2 2
 0 0 0 1
 0 0 0 0 0
 5 3
 0 0
 1 0 0 0 0
S4 1 scaling_factor
0 2.5
S1 1 priority
1 7
V3 1 0
0 2
o5
v1
s2
C0\t#first
o2
v3
v2
C1
n0
O0 1
o5
v3
l2
d1
0 1.5
x2
0 1
1 2e0
r
4 4
0 1 9
b
3
3
2 0
k2
2
4
J0 3
0 0
1 0
2 0
J1 2
0 1
1 2
G0 3
0 0
1 0
2 3.0
";

/// The binary form of [`SAMPLE`] that starts with this letter.
fn binary_sample(letter: &str, big_endian: bool) -> Vec<u8> {
    let (header, body) = SAMPLE.split_at(SAMPLE.find('S').unwrap());
    let arithmetic = if big_endian {
        "\n 0 0 2 1"
    } else {
        "\n 0 0 1 1"
    };
    let mut out = header
        .replacen('g', letter, 1)
        .replace("\n 0 0 0 1", arithmetic)
        .into_bytes();
    // Each line's tokens: key, integer, operator, short, long, double or name.
    let layouts = "kiin id kiin ii kiii id ko ki ks ki ko ki ki ki kd kii ko ki kl ki id ki id id \
                   k kd kdd k k k kd ki i i kii id id id kii id id kii id id id";
    for (line, layout) in body.lines().zip(layouts.split(' ')) {
        let (key, rest) = line.split_at(usize::from(layout.starts_with('k')));
        out.extend(key.bytes());
        for (kind, field) in layout
            .trim_start_matches('k')
            .chars()
            .zip(rest.split_whitespace())
        {
            let whole = |width| field.parse::<i64>().unwrap().to_le_bytes()[..width].to_vec();
            let mut bytes = match (kind, &*letter.to_lowercase()) {
                ('i', "h") => whole(8),
                ('o', "h" | "z") | ('s', _) => whole(2),
                ('i' | 'o' | 'l', _) => whole(4),
                ('d', _) => field.parse::<f64>().unwrap().to_le_bytes().to_vec(),
                _ => (field.len() as i32).to_le_bytes().to_vec(),
            };
            if big_endian {
                bytes.reverse();
            }
            out.extend(bytes);
            out.extend(field.bytes().filter(|_| kind == 'n'));
        }
    }
    out
}

#[test]
fn every_form_of_the_sample_reads_alike() {
    let utf16 = format!("\u{feff}{SAMPLE}")
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    let forms = [
        SAMPLE.into(),
        format!("\u{feff}{}\r\n", SAMPLE.replace('\n', "\r\n")).into_bytes(),
        SAMPLE.replace('\n', "\r").into_bytes(),
        utf16,
        SAMPLE.replacen('g', "G", 1).into_bytes(),
        // Old writers did not know the equalities, or the variables that are nonlinear in both.
        SAMPLE
            .replace(" 3 2 1 1 1\n", " 3 2 1 1 -1\n")
            .replace(" 3 2 2\n 0 0 0 1\n 0 0 0 0 0", " 3 2 -1\n 0 0\n 0 0")
            .into_bytes(),
    ];
    let binary_forms = ["b", "B", "h", "H", "z", "Z"]
        .map(|letter| [false, true].map(|big_endian| binary_sample(letter, big_endian)));
    let expected = Dense {
        objective: -51.0,
        gradient: vec![-24.0, -48.0, -3.0],
        values: vec![26.0, 5.0],
        jacobian: vec![10.0, 20.0, 6.0, 1.0, 2.0, 0.0],
        hessian: vec![-8.0, -16.0, 2.0, -16.0, -46.0, 4.0, 2.0, 4.0, 0.0],
    };
    for bytes in forms.iter().chain(binary_forms.as_flattened()) {
        let model = Model::from_nl(bytes).unwrap();
        for model in [through_nl(&model), model] {
            Dense::of_model(&model, &[1.0, 2.0, 5.0]).assert_near(&expected);
            let problem = model.problem().unwrap();
            assert!(model.is_maximization());
            assert_eq!(problem.start(), [1.0, 2.0, 0.0]);
            assert_eq!(problem.start_multipliers(), Some(&[1.5, 0.0][..]));
            assert!(
                problem
                    .constraint_bounds()
                    .eq([Bounds::ZERO, Bounds::new(1.0, 9.0)])
            );
            assert_eq!(
                problem.variable_bounds().last(),
                Some(Bounds::new(0.0, f64::INFINITY))
            );
        }
    }
}

/// The sample's objective with this nonlinear part, at x = 1.26, y = −2 and z = 0.
fn value_of(expression: &str) -> f64 {
    let text = SAMPLE.replace("o5\nv3\nl2", &expression.replace(' ', "\n"));
    let model = Model::from_nl(text.as_bytes()).unwrap();
    model.figures(&[1.26, -2.0, 0.0]).unwrap().objective
}

#[test]
fn operators_that_the_writer_never_uses() {
    for (expression, expected) in [
        ("o1 v0 v1", 3.26),
        ("o0 o6 v0 v1 o6 v1 v0", 3.26),
        ("o11 3 v0 n0 v1", -2.0),
        ("o12 1 v0", 1.26),
        ("o55 n-7 n2", -3.0),
        ("o57 v0 n1", 1.3),
        ("o58 v0 n1", 1.2),
        ("o59 3 o29 v0 v1 o28 v1 v1 o28 v1 v0", 2.0),
        ("o35 o73 o70 2 n1 o22 v0 v1 o71 2 n0 o22 v0 v1 n5 n6", 5.0),
        ("o35 o72 o22 v1 v0 n0 n1 n5 n6", 6.0),
        ("o64 3 n4 n-1 n2 n1 n-3 v0", 2.0 - 3.0 * 0.26),
        ("o64 3 n4 n-1 n2 n1 n-3 v1", -6.0),
        ("o76 o77 v1 o78 n3 n1", 64.0),
    ] {
        assert_near(&[value_of(expression)], &[expected], 1e-14);
    }
    assert_eq!(value_of(&("o16 ".repeat(200_001) + "v1")), 2.0);
}

/// The value, slope and curvature in x of an expression in x and y.
fn along_x(expression: &str, x: f64, y: f64) -> [f64; 3] {
    let text = SAMPLE
        .replace("o5\nv3\nl2", &expression.replace(' ', "\n"))
        .replace("o2\nv3\nv2", "n0")
        .replace("O0 1", "O0 0");
    let model = Model::from_nl(text.as_bytes()).unwrap();
    let found = Dense::of_model(&model, &[x, y, 0.0]);
    Dense::of_model(&through_nl(&model), &[x, y, 0.0]).assert_near(&found);
    [found.objective, found.gradient[0], found.hessian[0]]
}

#[test]
fn the_logistic_function_is_right_at_zero_and_in_both_tails() {
    for x in [-800.0, -40.0, -1.5, 0.0, 0.3, 40.0, 800.0_f64] {
        let [p, q] = [x, -x].map(|x| 1.0 / (1.0 + (-x).exp()));
        let expected = [p, p * q, p * q * (q - p)];
        for (found, expected) in along_x("o79 v0", x, 0.0).into_iter().zip(expected) {
            let error = (found - expected).abs();
            assert!(error <= 1e-14 * expected.abs(), "{x}: {found} {expected}");
        }
    }
}

#[test]
fn a_signed_power_is_odd() {
    for expression in ["o80 v0 n2.5", "o80 v0 v1"] {
        assert_near(&along_x(expression, 4.0, 2.5), &[32.0, 20.0, 7.5], 1e-14);
        assert_near(&along_x(expression, -4.0, 2.5), &[-32.0, 20.0, -7.5], 1e-14);
        assert_eq!(along_x(expression, 0.0, 2.5), [0.0; 3]);
    }
    assert_eq!(along_x("o80 v0 n1", 0.0, 0.0), [0.0, 1.0, 0.0]);
}

#[test]
fn damage_is_named_with_its_line() {
    for (from, to, line, cause) in [
        ("g3", "x3", 1, "not an .nl file"),
        (" 3 2 1 1 1", " 99999999999 2 1 1 1", 2, "over the limit"),
        (" 3 2 1 1 1", " 3 2000000 1 1 1", 2, "cannot fit"),
        (" 3 2 1 1 1", " 3 -1 1 1 1", 2, "negative"),
        (" 3 2 1 1 1", " 3 2 1 1 -2", 2, "negative"),
        ("\n 1 1\n", "\n 1 1 1 0 0 0\n", 3, "complementarity"),
        ("S1 1 priority", "S0 1 sosno", 13, "special ordered sets"),
        ("S1 1 priority", "F0 1 -1 gsl_erf", 13, "gsl_erf"),
        ("v1\n", "v3\n", 18, "before it is defined"),
        ("o2\n", "o74\n", 21, "alldiff"),
        ("o2\n", "o99\n", 21, "no operator o99"),
        ("v2\n", "v4\n", 23, "no variable 4"),
        ("C1", "C0", 24, "C0 occurs twice"),
        ("2e0", "2,5", 34, "\"2,5\""),
        ("2e0", "1e999", 34, "finite"),
        ("4 4\n", "4 4 4\n", 36, "end of the line"),
        ("J1 2\n0 1\n1 2\n", "", 52, "J segments hold 3"),
    ] {
        let error = Model::from_nl(SAMPLE.replacen(from, to, 1).as_bytes()).unwrap_err();
        assert!(
            error.line() == Some(line) && error.message().contains(cause),
            "{to}: {error}"
        );
    }
}

#[test]
fn a_truncated_file_is_refused() {
    for length in 0..SAMPLE.len() {
        let error = Model::from_nl(&SAMPLE.as_bytes()[..length]).unwrap_err();
        assert!(
            error
                .line()
                .is_some_and(|line| line as usize <= SAMPLE[..length].lines().count().max(1)),
            "{error}"
        );
    }
    for binary in ["b", "h", "z"].map(|letter| binary_sample(letter, false)) {
        for length in 0..binary.len() {
            assert!(Model::from_nl(&binary[..length]).is_err());
        }
    }
}

#[test]
fn the_last_line_needs_no_end_where_no_number_can_have_been_cut() {
    let figures = |text: &str| {
        let model = Model::from_nl(text.as_bytes())?;
        Ok::<_, sqp_model::ModelError>(model.figures(model.start()).unwrap())
    };
    let ending_in = |segment: &str, last: &str| SAMPLE.replace(segment, "") + last;
    for text in [
        SAMPLE.trim_end().to_owned() + " ",
        SAMPLE.trim_end().to_owned() + "#z",
        ending_in("b\n3\n3\n2 0\n", "b\n3\n2 0\n3"),
        ending_in("k2\n2\n4\n", "k2\n2\n4"),
        ending_in("S1 1 priority\n1 7\n", "S1 1 priority\n1 7"),
    ] {
        assert_eq!(figures(&text), Ok(figures(SAMPLE).unwrap()), "{text}");
    }
    let bound_last = ending_in("b\n3\n3\n2 0\n", "b\n3\n3\n2 0");
    let error = figures(&bound_last).unwrap_err();
    assert!(error.message().contains("no line end"), "{error}");
}

#[test]
fn files_bring_their_names_and_integer_variables_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("model.NL");
    fs::write(&path, SAMPLE).unwrap();
    fs::write(
        path.with_extension("col"),
        "\u{feff}width\r\nheight\r\ndépth\r\n",
    )
    .unwrap();
    fs::write(path.with_extension("row"), "volume\ngirth\nprofit\n").unwrap();
    let problem = Model::read(&path, &[]).unwrap().problem().unwrap();
    assert_eq!(
        [problem.variable_name(2), problem.constraint_name(1)],
        ["dépth", "girth"]
    );
    assert!(
        Model::read(&path, &[("N", 1.0)])
            .unwrap_err()
            .message()
            .contains("no parameters")
    );

    fs::write(&path, SAMPLE.replace("\n 0 0 0 0 0", "\n 0 0 1 0 0")).unwrap();
    let model = Model::read(&path, &[]).unwrap();
    let error = model.problem().unwrap_err();
    assert!(error.message().starts_with("height is an integer") && error.path() == Some(&*path));
    let moved = through_nl(&model);
    assert!(
        moved
            .problem()
            .unwrap_err()
            .message()
            .starts_with("x[2] is an integer")
    );
    assert_eq!(moved.start(), [1.0, 0.0, 2.0]);
    let [before, after] = [model, moved].map(|m| m.figures(m.start()).unwrap());
    assert_near(
        &[after.objective, after.jacobian_norm],
        &[before.objective, before.jacobian_norm],
        1e-14,
    );

    for (name, cause) in [("absent.nl", "cannot read"), ("model.col", "must end in")] {
        let error = Model::read(folder.path().join(name), &[])
            .unwrap_err()
            .to_string();
        assert!(error.contains(name) && error.contains(cause), "{error}");
    }
}

#[test]
fn sol_files_have_ampls_signs_and_repeat_its_options() {
    let sol = |text: &str, result, x: &[f64], multipliers: &[f64]| {
        let (model, mut out) = (Model::from_nl(text.as_bytes()).unwrap(), Vec::new());
        model.write_sol(&mut out, "done\n\nwell", result, x, multipliers)?;
        std::io::Result::Ok(String::from_utf8(out).unwrap().replace('\n', "|"))
    };
    let (x, multipliers) = ([0.1, 2.0, 1e-300], [-1.0, 0.5]);
    assert_eq!(
        sol(SAMPLE, SolveResult::Solved, &x, &multipliers).unwrap(),
        "done|well||Options|3|1|1|0|2|2|3|3|-1|0.5|0.1|2|1e-300|objno 0 0|"
    );
    let minimised = SAMPLE
        .replace("O0 1", "O0 0")
        .replace("g3 1 1 0", "g3 0 3 0 1e-7");
    assert_eq!(
        sol(&minimised, SolveResult::Infeasible, &[], &multipliers).unwrap(),
        "done|well||Options|5|0|3|0|2|2|3|0|1e-7|1|-0.5|objno 0 200|"
    );
    assert!(sol(SAMPLE, SolveResult::Solved, &x[1..], &[]).is_err());
    for first_line in ["g", "g0"] {
        let plain = SAMPLE.replace("g3 1 1 0", first_line);
        for (multipliers, duals) in [(&multipliers[..], "-1|0.5"), (&[], "0|0")] {
            assert_eq!(
                sol(&plain, SolveResult::Solved, &x, multipliers).unwrap(),
                format!("done|well||{duals}|0.1|2|1e-300|objno 0 0|")
            );
        }
    }
}

#[test]
fn shared_steps_are_written_out_while_that_is_affordable() {
    // Each level uses the one below twice, so writing it out doubles the file.
    let nested = |levels: usize, is_shared: bool| {
        let builder = sqp_model::ModelBuilder::new();
        let x = builder.variable(0.3);
        builder.minimize((0..levels).fold(x, |below, _| {
            below.sin() * if is_shared { below } else { x }.cos() + x
        }));
        builder.build().unwrap()
    };
    for model in [nested(10, true), nested(1_000, false)] {
        let mut text = Vec::new();
        model.write_nl(&mut text).unwrap();
        assert!(!String::from_utf8(text).unwrap().contains("\nV"));
        Dense::of_model(&through_nl(&model), &[0.3]).assert_near(&Dense::of_model(&model, &[0.3]));
    }
    for (model, cause) in [
        (nested(100, true), "too large"),
        (nested(2_000, false), "deep"),
    ] {
        let refusal = model.write_nl(Vec::new()).unwrap_err().to_string();
        assert!(refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn suffixes_follow_the_result() {
    let model = Model::from_nl(SAMPLE.as_bytes()).unwrap();
    let sol = |suffixes: &[(&str, &[f64])]| {
        let mut out = Vec::new();
        model.write_sol_with_suffixes(&mut out, "", SolveResult::Solved, &[], &[], suffixes)?;
        std::io::Result::Ok(String::from_utf8(out).unwrap().replace('\n', "|"))
    };
    let text = sol(&[("z_low", &[0.0, -2.5, 1e-9]), ("none", &[])]).unwrap();
    assert!(
        text.ends_with("objno 0 0|suffix 4 3 6 0 0|z_low|0 0|1 -2.5|2 1e-9|"),
        "{text}"
    );
    assert!(sol(&[("short", &[1.0])]).is_err() && sol(&[("a b", &[1.0; 3])]).is_err());
}

#[test]
#[ignore = "needs SQP_DATA"]
fn pyomos_files_read_and_survive_rewriting() {
    let folder = data("nl");
    let files = fs::read_dir(&folder).unwrap();
    for path in files.map(|file| file.unwrap().path()) {
        if path.extension().is_some_and(|extension| extension == "nl") {
            let model = Model::read(&path, &[]).unwrap();
            assert_eq!(model.problem().is_err(), path.ends_with("has_integer.nl"));
            let x = vec![0.75; model.variable_count()];
            assert_eq!(
                through_nl(&model).figures(&x).unwrap(),
                model.figures(&x).unwrap()
            );
        }
    }
    let shared = Model::read(folder.join("shared_expression.nl"), &[]).unwrap();
    assert_eq!(shared.figures(&[0.0, 1.0]).unwrap().objective, 2.0);
}

/// Whatever is accepted must also evaluate, and be written in a form that reads back.
fn read_or_refuse(bytes: &[u8]) {
    match Model::from_nl(bytes) {
        Ok(model) => {
            model.figures(model.start()).unwrap();
            assert_eq!(through_nl(&model).variable_count(), model.variable_count());
        }
        Err(error) => {
            let text = error.to_string();
            assert!(
                text.starts_with("line ") || text.starts_with("byte "),
                "{text}"
            );
        }
    }
}

proptest! {
    #![proptest_config(seeded(4000))]

    #[test]
    fn changed_bytes_never_panic(
        letter in prop::option::of(prop::sample::select(&["b", "h", "z"][..])),
        changes in prop::collection::vec((any::<usize>(), any::<u8>(), 0..4u8), 1..4),
    ) {
        let mut bytes = letter.map_or(SAMPLE.into(), |letter| binary_sample(letter, false));
        for (place, byte, kind) in changes {
            let place = place % bytes.len();
            match kind {
                0 => bytes[place] = byte,
                1 => bytes[place] = b'0' + byte % 10,
                2 => bytes.insert(place, byte),
                _ => drop(bytes.remove(place)),
            }
        }
        read_or_refuse(&bytes);
    }

    #[test]
    fn changed_lines_never_panic(
        changes in prop::collection::vec((any::<usize>(), any::<usize>(), 0..5u8), 1..3),
    ) {
        const EXTREMES: [&str; 7] = ["0", "-1", "4294967295", "999999999999999", "1e308", "inf", "nan"];
        let mut lines: Vec<String> = SAMPLE.lines().map(String::from).collect();
        for (place, other, kind) in changes {
            let (place, source) = (place % lines.len(), other % lines.len());
            match kind {
                0 => lines.swap(place, source),
                1 => lines.insert(place, lines[source].clone()),
                2 => drop(lines.remove(place)),
                3 => lines[place] = format!("o{}\nv0\nv1", other % 82),
                _ => {
                    let stem = lines[place].trim_end_matches(|c: char| c.is_ascii_digit());
                    lines[place] = format!("{stem}{}", EXTREMES[other % EXTREMES.len()]);
                }
            }
        }
        read_or_refuse((lines.join("\n") + "\n").as_bytes());
    }
}
