//! Tables with words, gaps and declarations, and constraints written with their names.

use proptest::{prelude::*, test_runner::RngSeed};
use sqp_core::Bounds;
use sqp_tables::{ConstraintReader, DataError, Dataset, Reader, Reading, Response, Schema};

use crate::files::{assert_refused, read, save, savings};

pub(crate) fn read_with(reader: Reader, text: &str) -> Result<Reading, DataError> {
    reader.read_all(&save(text).path)
}

pub(crate) fn cells(data: &Dataset) -> Vec<Vec<f64>> {
    let row = |row| {
        let mut cells = vec![0.0; data.feature_count()];
        data.row(row).for_each(|(j, value)| cells[j] = value);
        cells.push(data.response(row));
        cells
    };
    (0..data.row_count()).map(row).collect()
}

const TRIAL: &str =
    "arm,dose,smoker,y\nlow,0.5,True,yes\nhigh,2,False,no\nnone,3,False,no\nlow,4,True,no\n";
/// arm[low], arm[none], dose, smoker and the label.
const TRIAL_CELLS: [[f64; 5]; 4] = [
    [1.0, 0.0, 0.5, 1.0, 1.0],
    [0.0, 0.0, 2.0, 0.0, 0.0],
    [0.0, 1.0, 3.0, 0.0, 0.0],
    [1.0, 0.0, 4.0, 1.0, 0.0],
];

#[test]
fn every_spelling_of_words_gives_the_same_rows() {
    let declarations = "% a trial\n@RELATION trial\n\n@attribute arm {none, low, 'high'}\n@attribute 'the dose' REAL % mg\n\
        @attribute smoker {FALSE,TRUE}\n@attribute y {no,yes}\n@DATA\n";
    let spellings = [
        TRIAL.into(),
        TRIAL.split_once('\n').unwrap().1.replace(',', ", "),
        TRIAL.replace(',', ";").replace('.', ","),
        format!("Trial 7\n\n{}", TRIAL.replace(',', "\t")),
        TRIAL.replace("low", "low 1 or 2 mg").replace("high", "high 5 to 9 mg").replace("none", "none 0 or 0 mg"),
        "\"arm\" \"dose\" \"smoker\" \"y\"\n\"7\" \"low\" 0.5 TRUE \"yes\"\n\"2\" \"high\" 2 FALSE \"no\"\n\
            \"3\" \"none\" 3 FALSE \"no\"\n\"4\" \"low\" 4 TRUE \"no\"\n".into(),
        "arm,dose,smoker,y\n1,low,0.5,true,1\n2,high,2,false,0\n3,none,3,false,0\n4,low,4,true,0\n".into(),
        format!("{declarations}low,0.5,TRUE,yes\n% two more\n'high', 2, FALSE, no\nnone,3,FALSE,no % odd\n\"low\",4,TRUE,no\n"),
        format!("{declarations}{{0 low, 1 0.5, 2 TRUE, 3 yes}}\n{{0 'high',1 2}}\n{{1 3}}\n{{0 low,1 4,2 TRUE}}\n"),
        format!("{}{declarations}low,0.5,TRUE,yes\nhigh,2,FALSE,no\nnone,3,FALSE,no\nlow,4,TRUE,no\n", "% 1, 2, 3\n".repeat(9000)),
    ];
    for text in spellings {
        for bytes in savings(&text) {
            let found = read(bytes).map(|(data, _)| cells(&data));
            assert_eq!(found, Ok(TRIAL_CELLS.map(Vec::from).into()), "{text}");
        }
    }
    let schema = read(TRIAL).unwrap().1;
    let names = ["arm[low]", "arm[none]", "dose", "smoker", "intercept"];
    assert_eq!(schema.coefficient_names(true).unwrap(), names);
    assert_eq!(
        schema.categories().next().unwrap().levels,
        ["high", "low", "none"]
    );
}

#[test]
fn a_table_may_have_no_number_at_all() {
    let rows = "red,big,yes\nblue,small,no\nred,small,no\ngreen,big,yes\n";
    let expected = [
        [0.0, 1.0, 0.0, 1.0],
        [0.0, 0.0, 1.0, 0.0],
        [0.0, 1.0, 1.0, 0.0],
        [1.0, 0.0, 0.0, 1.0],
    ];
    for text in [
        rows.into(),
        format!("colour,size,y\n{rows}"),
        format!("Survey of 2020\ncolour,size,y\n{rows}"),
    ] {
        for delimiter in [",", ";", "\t", "|"] {
            assert_eq!(
                cells(&read(text.replace(',', delimiter)).unwrap().0),
                expected,
                "{text}"
            );
        }
    }
}

#[test]
fn choices_give_columns_their_roles() {
    let text = "when,site,n,w,note,count\n2024-05-01 12:30,10,1,2,,7\n2024-05-02 08:15,9,NA,1,x,8\n\
        2024-05-03 09:00,9.0,3,0.5,?,0\n2024-05-04 10:45,2,4,1,,\n";
    let reader = Reader::new()
        .without_column("1")
        .without_column("NOTE")
        .with_category_column("site");
    let reader = reader
        .with_weights_column("w")
        .with_response(Response::Counts)
        .with_groups_column("site");
    let reading = read_with(reader.skipping_missing(), text).unwrap();
    // The level 2 is only in a row that is skipped.
    assert_eq!(reading.schema.feature_names().unwrap(), ["site[10]", "n"]);
    assert_eq!(cells(&reading.data), [[1.0, 1.0, 7.0], [0.0, 3.0, 0.0]]);
    assert_eq!(
        [0, 1].map(|row| (reading.data.weight(row), reading.groups[0].of(row))),
        [(2.0, 1), (0.5, 0)]
    );
    assert_eq!((reading.skipped_count, reading.skipped), (2, vec![1, 2]));

    let reading = read_with(Reader::new().with_positive_label("No"), TRIAL).unwrap();
    assert_eq!(reading.data.positive_count(), 3);
    let counts = Reader::new()
        .with_response(Response::Numbers)
        .skipping_missing();
    let reading = read_with(counts, "1.5 1:2\n? 1:1\n2 1:nan\n-3 2:1\n").unwrap();
    assert_eq!(cells(&reading.data), [[2.0, 0.0, 1.5], [0.0, 1.0, -3.0]]);
}

#[test]
fn a_refusal_names_the_flag_that_helps() {
    let rows = |cell: &dyn Fn(usize) -> String, count| {
        "a,y\n".to_owned()
            + &String::from_iter((0..count).map(|row| format!("{},{}\n", cell(row), row % 2)))
    };
    let late_numbers = |row: usize| {
        if row < 1500 {
            "none".into()
        } else {
            row.to_string()
        }
    };
    let cases = [
        ("a,y\n1,0\nabc,1\n2,1\n".into(), 3, "--category a"),
        ("a,y\n1,0\nTrue,1\n0,1\n".into(), 3, "not a number"),
        ("a,y\nTrue,0\nmaybe,1\nFalse,1\n".into(), 3, "not a number"),
        ("a,y\n5 kg,0\n7 kg,1\n".into(), 2, "not a number"),
        ("a,y\nu,0\n?,1\nv,1\n".into(), 3, "--skip-missing"),
        ("a,y\n1,0\n2,NA\n3,1\n".into(), 3, "--skip-missing"),
        ("a,y\n1,0\n2,1\n3,2\n".into(), 4, "--loss"),
        ("a,b,y\n1,u,0\n2,\"v,1\n3,v\",1\n".into(), 3, "quote"),
        ("u,1\nv,3,4,1\nu,3,4,1\n".into(), 1, "expected 4 cells"),
        (rows(&|row| format!("name {row}"), 30), 2, "--drop a"),
        (rows(&late_numbers, 1600), 2, "holds numbers"),
        (
            "@relation r\n@attribute a {u,v}\n@attribute y {0,1}\n@data\nu,0\nw,1\n".into(),
            6,
            "declares",
        ),
        ("@relation r\n@attribute a relational\n".into(), 2, "type"),
        (
            "@relation r\n@attribute a real\n@attribute y {0,1}\n@data\n{1 1, 0 2}\n".into(),
            5,
            "increasing",
        ),
    ];
    for (text, line, cause) in cases {
        assert_refused(read(text), Some(line), cause);
    }
    let reader = Reader::new;
    assert_refused(
        read_with(reader().without_column("y"), TRIAL),
        Some(1),
        "--label",
    );
    assert_refused(
        read_with(reader().with_positive_label("oui"), TRIAL),
        None,
        "neither",
    );
    assert_refused(
        read_with(reader().with_response(Response::Counts), "1,2\n1,-2\n"),
        Some(2),
        "negative",
    );
    assert_refused(
        read_with(reader().with_weights_column("1"), "1,2,0\n-1,2,1\n"),
        Some(2),
        "negative",
    );
    assert_refused(
        read_with(reader().skipping_missing(), "1,NA,0\n2,?,1\n"),
        None,
        "all 2 rows",
    );
}

#[test]
fn columns_that_tell_the_rows_apart_are_left_out_unless_kept() {
    let reading = |reader, name: &str, cell: fn(usize) -> String| {
        let rows = (1..=30).map(|row| format!("{},{},{}\n", cell(row), row % 7, row % 2));
        read_with(reader, &format!("{name},a,y\n{}", String::from_iter(rows))).unwrap()
    };
    let counting: fn(usize) -> String = |row| row.to_string();
    let shuffled: fn(usize) -> String = |row| (row * 17 % 31).to_string();
    for (name, cell, is_left_out) in [
        ("rownames", counting, true),
        ("rownames", |row| format!("car {row}"), true),
        ("Unnamed: 0", shuffled, true),
        ("id", counting, true),
        ("PassengerId", counting, true),
        ("user_id", shuffled, true),
        ("No.", counting, true),
        ("Unnamed: 0", |row| (row % 12).to_string(), true),
        ("...1", counting, true),
        ("index", shuffled, false),
        ("id", |row| format!("{row}.5"), false),
        ("shop_id", |row| (row % 3).to_string(), false),
        ("paid", shuffled, false),
        ("day", counting, false),
    ] {
        let found = reading(Reader::new(), name, cell);
        let sizes = (found.identifiers.len(), found.data.feature_count());
        assert_eq!(sizes, if is_left_out { (1, 1) } else { (0, 2) }, "{name}");
    }
    let kept = reading(Reader::new().keeping_column("id"), "id", counting);
    assert_eq!((kept.data.feature_count(), kept.warnings.len()), (2, 0));
}

#[test]
fn a_row_of_units_does_not_become_the_names() {
    for top in [
        "dose,age,y\nmg,years,kg\n",
        "dose,age,y\n(mg),,\n",
        "dose,age,y\ndrops,summers,points\n",
        "Site,Oslo,North\n\ndose,age,y\n",
        "dose,age,y\nmmol/l,-,score\n",
        "dose,age,y\ndrops,drops,points\n",
        "Trial 7\n\ndose,age,y\n[g],[a],[ ]\n",
        "Trial, second arm, by day\ndose,age,y\n",
        "inputs,inputs,output\ndose,age,y\n",
    ] {
        let reading = read_with(Reader::new(), &format!("{top}1,2,0\n3,4,1\n")).expect(top);
        assert_eq!(
            reading.schema.feature_names().unwrap(),
            ["dose", "age"],
            "{top}"
        );
        assert_eq!((reading.data.row_count(), reading.skipped_count), (2, 0));
    }
}

#[test]
fn blanks_may_be_mixed_with_a_tab() {
    let rows = "3.0   1   7\t\"a b\"\n5.0   2   8\t\"c d e\"\n7.0   3   9\t\"f\"\n";
    for text in [rows.into(), format!("y u v\tname\n{rows}")] {
        let reader = Reader::new()
            .with_response(Response::Numbers)
            .with_label_column("1");
        let reading = read_with(reader.without_column("4"), &text).unwrap();
        assert_eq!(
            cells(&reading.data),
            [[1.0, 7.0, 3.0], [2.0, 8.0, 5.0], [3.0, 9.0, 7.0]]
        );
    }
}

#[test]
fn a_category_may_start_late_and_its_missing_cells_may_be_a_level() {
    let pool = |row: usize| {
        if row > 90_000 {
            ["heated", "cold", "NA"][row % 3]
        } else {
            ""
        }
    };
    let rows = String::from_iter(
        (0..90_100).map(|row| format!("{},{},{}\n", row % 9, pool(row), row % 2)),
    );
    let text = format!("rooms,pool,y\n{rows}");
    assert_refused(read(&text), Some(2), "--missing-level");
    let skipping = read_with(Reader::new().skipping_missing(), &text).unwrap();
    assert_eq!(
        skipping.schema.feature_names().unwrap(),
        ["rooms", "pool[heated]"]
    );

    let Reading { data, schema, .. } =
        read_with(Reader::new().with_missing_level(), &text).unwrap();
    assert_eq!(
        schema.categories().next().unwrap().levels,
        ["", "cold", "heated"]
    );
    assert_eq!(data.row_count(), 90_100);
    let later = schema
        .read_unlabelled(&save("rooms,pool\n1,?\n2,cold\n").path)
        .unwrap();
    assert_eq!(
        cells(&later.data),
        [[1.0, 0.0, 0.0, 0.0], [2.0, 1.0, 0.0, 0.0]]
    );
}

#[test]
fn what_may_be_a_slip_is_read_as_it_stands_with_a_warning() {
    let numbers = || Reader::new().with_response(Response::Numbers);
    for (text, features, warning) in [
        (
            "a,y\nlow,1\nhigh,2\nLow.,3\n",
            2,
            Some("\"low\" (line 2) and \"Low.\" (line 4)"),
        ),
        (
            "a,y\nZürich,1\nBern,2\nZÃ¼rich,3\n",
            2,
            Some("different levels"),
        ),
        ("a,y\nZürich,1\nZörich,2\nZu\u{308}rich,3\n", 1, None),
        ("a;y\n9.5;1\n1.169;2\n", 1, None),
        ("a,y\n950,1\n1.169,2\n", 1, None),
    ] {
        let Reading { data, warnings, .. } = read_with(numbers(), text).unwrap();
        assert_eq!(
            (data.feature_count(), warnings.len()),
            (features, warning.iter().count()),
            "{text}"
        );
        assert!(
            warning.is_none_or(|words| warnings[0].contains(words)),
            "{warnings:?}"
        );
    }
}

#[test]
fn later_rows_need_no_label_and_keep_the_encoding() {
    let schema = read(TRIAL).unwrap().1;
    let later = |text: &str| schema.read_unlabelled(&save(text).path);
    for text in [
        "arm,dose,smoker\nnone,3,False\n",
        "arm,dose,smoker,y\nnone,3,False,\n",
        "arm,dose,smoker,y\nnone,3,0,?\n",
        "id,Smoker,dose,arm\n17,false,3,none\n",
        "arm,dose,smoker,note\nnone,3,False,checked\n",
        "none,3,False\n",
        "2:1 3:3\n",
    ] {
        let reading = later(text).expect(text);
        assert_eq!(
            (cells(&reading.data), reading.unlabelled),
            (vec![TRIAL_CELLS[2].into()], vec![0]),
            "{text}"
        );
    }
    let some = later("arm,dose,smoker,y\nlow,1,True,\nlow,1,True,yes\n").unwrap();
    assert_eq!((some.data.positive_count(), some.unlabelled), (1, vec![0]));
    assert_refused(
        later("arm,dose,smoker\nlow,1,True\nmid,1,True\n"),
        Some(3),
        "arm has the level \"mid\"",
    );
    assert_refused(
        later("arm,smoker,y\nlow,True,no\n"),
        Some(1),
        "no column is named \"dose\"",
    );
    assert_refused(
        later("arm,dose,dose,smoker\nlow,1,2,True\n"),
        Some(1),
        "several",
    );

    assert_refused(
        later("arm,dose,smoker\nlow,oops,?\nlow,1,True\n"),
        Some(2),
        "not a number",
    );

    let single = read("dose,y\n1,0\n2,1\n").unwrap().1;
    let reading = single.read_unlabelled(&save("dose\n1\n0\n").path).unwrap();
    assert_eq!(cells(&reading.data), [[1.0, 0.0], [0.0, 0.0]]);
}

/// The factors and the interval of each constraint.
type Rows = Vec<(Vec<(usize, f64)>, Bounds)>;

fn constraints(
    schema: &Schema,
    read: impl Fn(ConstraintReader) -> Result<Vec<sqp_tables::LinearConstraint>, DataError>,
) -> Result<Rows, DataError> {
    let found = read(ConstraintReader::new(schema, true))?;
    Ok(found
        .iter()
        .map(|row| (row.terms().to_vec(), row.bounds()))
        .collect())
}

#[test]
fn constraints_are_written_with_names() {
    let schema = read("age,age-group,blood pressure,2nd,y\n1,<=50,2,3,0\n4,>50,5,6,1\n")
        .unwrap()
        .1;
    let parse = |text: &str| constraints(&schema, |reader| reader.parse(text));
    let (above, below) = (
        |end| Bounds::new(end, f64::INFINITY),
        |end| Bounds::new(f64::NEG_INFINITY, end),
    );
    let cases: [(&str, Rows); 7] = [
        (
            "age = 2*blood pressure",
            vec![(vec![(0, 1.0), (2, -2.0)], Bounds::ZERO)],
        ),
        (
            "-(AGE - 1)/4 + 3*2nd ≥ 1e1",
            vec![(vec![(0, -0.25), (3, 3.0)], above(9.75))],
        ),
        (
            "age-group[>50]>=age-group[<=50]",
            vec![(vec![(1, 1.0)], above(0.0))],
        ),
        (
            "age-age*3 == `2nd`",
            vec![(vec![(0, -2.0), (3, -1.0)], Bounds::ZERO)],
        ),
        (
            "x[2] + intercept <= .5",
            vec![(vec![(2, 1.0), (4, 1.0)], below(0.5))],
        ),
        ("2age >= -1", vec![(vec![(0, 2.0)], above(-1.0))]),
        (
            "0 <= age <= 1",
            vec![(vec![(0, -1.0)], below(0.0)), (vec![(0, 1.0)], below(1.0))],
        ),
    ];
    for (text, expected) in cases {
        assert_eq!(parse(text), Ok(expected), "{text}");
    }
    let nested = "(".repeat(100_000);
    for (text, cause) in [
        ("ages = 0", "no coefficient is named \"ages\""),
        ("age-group[young] = 0", "age-group[>50]"),
        ("age > 0", "<= or >="),
        ("age * 2nd = 1", "not linear"),
        ("age", "expected"),
        ("age =", "at the end"),
        ("age = 0,5", "decimal points"),
        ("age / 0 = 1", "not finite"),
        ("age - age = 1", "no coefficient"),
        (&nested, "too deeply"),
    ] {
        assert!(
            parse(text).unwrap_err().message().contains(cause),
            "{:?}",
            parse(text)
        );
    }
}

#[test]
fn a_file_of_constraints_may_mix_lines_and_rows() {
    let schema = read("p,q,y\n1,2,0\n3,4,1\n").unwrap().1;
    let file = |bytes: &[u8]| constraints(&schema, |reader| reader.read(&save(bytes).path));
    let expected = vec![
        (vec![(0, 1.0), (1, 2.0)], Bounds::new(3.0, 3.0)),
        (vec![(1, 1.0)], Bounds::new(0.0, f64::INFINITY)),
    ];
    for text in [
        "# two of them\np + 2*q = 3\n\nq >= 0 # a sign\n",
        "Limits Ax = b\nq,p,rhs\n2,1,3\nq >= 0,,\n",
        "\"q >= 0\"\n1;2;3\n",
        "intercept,p,q,b\n0,1,2,3\nq>=0\n",
    ] {
        savings(text)
            .iter()
            .for_each(|bytes| assert_eq!(file(bytes).as_ref(), Ok(&expected), "{text}"));
    }
    assert_refused(file(b"r >= 0\n1,2,3\n"), Some(1), "named \"r\"");
    assert_refused(file(b"1,2,3\nr = s\n"), Some(2), "named \"r\"");
    assert_refused(file(b"p = 0\nq + p\n"), Some(2), "expected");
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 400, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn damaged_tables_never_panic_and_split_like_whole_ones(
        is_arff: bool,
        edits in prop::collection::vec((any::<prop::sample::Index>(), prop::sample::select(b"01 ,?{}%@\nuv\xff".to_vec()), 0..6usize), 0..4),
        count in 2..7usize,
    ) {
        let heading = match is_arff {
            true => "@relation r\n@attribute a {u,v,w}\n@attribute b real\n@attribute y {0,1}\n@data\n",
            false => "a,b,y\n",
        };
        let mut bytes = format!("{heading}w,1,0\nu,?,1\nv,2,1\nw,3,1\nu,4,0\nv,5,0\n").into_bytes();
        for (at, byte, replaced) in edits {
            let at = at.index(bytes.len());
            bytes.splice(at..bytes.len().min(at + replaced), [byte]);
        }
        let (file, reader) = (save(&bytes), Reader::new().skipping_missing().with_groups_column("1"));
        let in_parts = |count| {
            let shards = Vec::from_iter((0..count).map(|index| reader.read_byte_range(&file.path, index, count)));
            let summaries = Vec::from_iter(shards.iter().map(|shard| shard.summary()));
            let parts: Vec<Reading> = shards.into_iter().map(|shard| shard.finish_all(&summaries)).collect::<Result<_, _>>()?;
            let rows = parts.iter().flat_map(|part| cells(&part.data).into_iter().zip((0..).map(|row| part.groups[0].of(row)).take(part.data.row_count())));
            Ok::<_, DataError>((Vec::from_iter(rows), parts[count - 1].schema.clone(), parts[0].skipped_count))
        };
        prop_assert_eq!(in_parts(count), in_parts(1));
        if let Ok((_, schema, _)) = in_parts(1) {
            prop_assert_eq!(schema.read_unlabelled(&file.path).err(), None, "{}", bytes.escape_ascii());
        }
    }

    #[test]
    fn no_text_of_a_constraint_panics(text in "[pq0-9 ()*/+=<>≥é`.\\[\\]x-]{0,14}") {
        let schema = read("p,é,y\n1,2,0\n3,4,1\n").unwrap().1;
        if let Ok(rows) = ConstraintReader::new(&schema, false).parse(&text) {
            prop_assert!(rows.iter().all(|row| row.terms().iter().all(|&(j, a)| j < 2 && a.is_finite())));
        }
    }
}

#[test]
fn levels_that_appear_late_in_a_large_file_keep_their_rows() {
    let level = |row: usize| (200_000 - row) / 30_000 * (row % 2);
    let text =
        String::from_iter((0..200_000).map(|row| format!("L{},{row},{}\n", level(row), row % 2)));
    let (data, _) = read(text).unwrap();
    assert_eq!(data.feature_count(), 7);
    for row in 1..200_000 {
        let indicator = level(row).checked_sub(1).map(|feature| (feature, 1.0));
        assert!(
            data.row(row)
                .eq(indicator.into_iter().chain([(6, row as f64)])),
            "row {row}"
        );
    }
}

#[test]
fn a_column_without_a_name_or_a_cell_is_a_spacer() {
    for name in ["", "Unnamed: 1"] {
        let reading = read_with(Reader::new(), &format!("a,{name},b,y\n1,,2,0\n3,,4,1\n")).unwrap();
        assert_eq!(reading.schema.feature_names().unwrap(), ["a", "b"]);
    }
    assert_refused(
        read_with(Reader::new(), "a,c,b,y\n1,,2,0\n3,,4,1\n"),
        Some(2),
        "missing",
    );
}
