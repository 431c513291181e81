//! Every row is used, counted as left out, or refused.

use proptest::{prelude::*, test_runner::RngSeed};
use sqp_tables::{DataError, Reader, Reading, Response, Totals};

use crate::{
    files::{assert_refused, save},
    tables::{cells, read_with},
};

fn numbers() -> Reader {
    Reader::new().with_response(Response::Numbers)
}

/// The first feature of each row of the file; `None` for one that was left out.
fn in_file_order(reading: &Reading) -> Vec<Option<f64>> {
    let mut rows = Vec::from_iter(cells(&reading.data).iter().map(|row| Some(row[0])));
    reading
        .skipped
        .iter()
        .rev()
        .for_each(|&before| rows.insert(before, None));
    rows
}

fn in_ranges(reader: &Reader, text: &str, count: usize) -> Result<Vec<Option<f64>>, DataError> {
    let file = save(text);
    let shards =
        Vec::from_iter((0..count).map(|index| reader.read_byte_range(&file.path, index, count)));
    let summaries = Vec::from_iter(shards.iter().map(|shard| shard.summary()));
    let mut rows = Vec::new();
    for shard in shards {
        rows.extend(in_file_order(&shard.finish_all(&summaries)?));
    }
    Ok(rows)
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Whole,
    Hashed,
    Broken,
    Gap(&'static str),
    NameOnly,
    Empty,
}

impl Kind {
    fn is_used(self) -> bool {
        matches!(self, Self::Whole | Self::Hashed | Self::Broken)
    }

    /// The name, x, note, z and y of a row.
    fn cells(self, row: usize) -> [String; 5] {
        let (x, y) = (100 + row, row * row % 11);
        let mut cells = [
            format!("n{row}"),
            x.to_string(),
            "ok".into(),
            format!("{}.5", row % 3),
            y.to_string(),
        ];
        match self {
            Self::Whole => {}
            Self::Hashed => cells[0] = format!("# {row}"),
            Self::Broken => cells[2] = "\"one, \"\"two\"\";\n\n# three\t|\"".into(),
            Self::Gap(marker) => [1, 3, 4]
                .into_iter()
                .for_each(|at| cells[at] = marker.into()),
            Self::NameOnly => cells[1..].fill(String::new()),
            Self::Empty => cells.fill(String::new()),
        }
        cells
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn rows_used_and_left_out_are_the_rows_written_in_their_order(
        mut kinds in prop::collection::vec(prop::sample::select(vec![
            Kind::Whole, Kind::Whole, Kind::Hashed, Kind::Broken, Kind::Gap(""), Kind::Gap("NA"), Kind::NameOnly, Kind::Empty,
        ]), 0..14),
        whole in any::<prop::sample::Index>(),
        delimiter in prop::sample::select(vec![",", ";", "\t", "|"]),
        line_end in prop::sample::select(vec!["\n", "\r\n", "\n\n", "\n# a note\n"]),
        title in prop::sample::select(vec!["", "Sales of 2024\n\n"]),
        has_units: bool,
        has_totals: bool,
        ranges in 1..5usize,
    ) {
        kinds.insert(whole.index(kinds.len() + 1), Kind::Whole);
        let mut rows = Vec::from_iter(kinds.iter().zip(0..).map(|(kind, row)| kind.cells(row)));
        let mut expected = Vec::from_iter(kinds.iter().zip(100..).map(|(kind, x)| kind.is_used().then_some(f64::from(x))));
        if has_totals {
            let sum = |at: usize| rows.iter().filter_map(|row| row[at].parse::<f64>().ok()).sum::<f64>().to_string();
            rows.push(["Total".into(), sum(1), String::new(), sum(3), sum(4)]);
            expected.push(None);
        }
        let heading = [["name", "x", "note", "z", "y"], ["", "kg", "", "m/s", "%"]].map(|line| line.map(String::from));
        let text = |width: usize| {
            let lines = heading[..=usize::from(has_units)].iter().chain(&rows);
            title.to_owned() + &String::from_iter(lines.map(|cells| cells[..width].join(delimiter) + line_end))
        };
        let reader = numbers().without_column("name").without_column("note").skipping_missing();
        let fitted = read_with(reader.clone(), &text(5)).map_err(|error| TestCaseError::fail(format!("{error}\n{}", text(5))))?;
        prop_assert_eq!(fitted.data.row_count() + fitted.left_out.count() as usize, rows.len());
        prop_assert_eq!(fitted.schema.feature_names().unwrap(), ["x", "z"]);
        prop_assert_eq!(in_ranges(&reader, &text(5), ranges), Ok(expected.clone()), "{}", text(5));
        for width in [4, 5] {
            let later = fitted.schema.read_unlabelled(&save(text(width)).path);
            prop_assert_eq!(later.as_ref().map(in_file_order), Ok(expected.clone()), "{}", text(width));
        }
    }
}

#[test]
fn later_rows_keep_their_places_without_a_header_and_in_one_column() {
    let fitted = |reader: Reader, text| read_with(reader.skipping_missing(), text).unwrap().schema;
    let named = fitted(numbers().without_column("1"), "ann,1,3\nbob,2,5\n");
    let single = fitted(numbers(), "x,y\n1,3\n2,5\n");
    for (schema, text) in [
        (&named, "cy,,\ndee,1,\n,,\neve,3,\n"),
        (&named, "cy,NA,NA\n# 2,1,4\nflo,,\neve,3,7\n"),
        (&single, "x\n\n1\n\n3\n\n"),
        (&single, "x\r\n\"\"\r\n1\r\nNA\r\n3\r\n"),
        (&single, ",x\n0,\n1,1\n2,\n3,3\n"),
        (&single, "x,y\n# 9,9\n1,2\n,\n3,4\n"),
    ] {
        let later = schema.read_unlabelled(&save(text).path).expect(text);
        assert_eq!(
            in_file_order(&later),
            [None, Some(1.0), None, Some(3.0)],
            "{text}"
        );
    }
}

#[test]
fn totals_are_left_out_wherever_they_stand_and_whatever_they_are_called() {
    let [north, south] = ["a,1,3\nb,2,5\n", "c,4,9\nd,7,15\n"];
    for (rows, count) in [
        (format!("{north}{south}Total,14,32\n"), 1),
        (format!("{north}{south}TOTAL:,3.5,32\n,,\n"), 1),
        (format!("{north}{south}Total,,32\n"), 1),
        (format!("{north}{south}All,14,32\n"), 1),
        (format!("{north}{south},14,32\n"), 1),
        (format!("{north}{south}Yhteensä,14,32\n\n"), 1),
        (format!("{north}Total,3,8\n{south}"), 1),
        (
            format!("{north}North Total,3,8\n{south}South Total,11,24\nGrand Total,14,32\n"),
            3,
        ),
    ] {
        let (reader, text) = (
            numbers().without_column("shop"),
            format!("shop,x,y\n{rows}"),
        );
        let reading = read_with(reader.clone(), &text).expect(&text);
        assert_eq!(
            cells(&reading.data),
            [[1.0, 3.0], [2.0, 5.0], [4.0, 9.0], [7.0, 15.0]],
            "{text}"
        );
        assert_eq!(reading.left_out.totals, count);
        for ranges in 2..9 {
            assert_eq!(
                in_ranges(&reader, &text, ranges),
                Ok(in_file_order(&reading)),
                "{text}"
            );
        }
        let as_levels = read_with(numbers().with_missing_level(), &text)
            .unwrap()
            .schema;
        assert_eq!(
            as_levels.categories().next().unwrap().levels,
            ["a", "b", "c", "d"]
        );
    }
}

#[test]
fn subtotals_are_found_by_a_caption_in_any_category() {
    let text = "year,area,sex,y\n1,N,f,3\n1,N,m,5\n1,N,Total,8\n2,S,f,9\n2,S,m,19\n2,S,Total,28\n";
    let reading = read_with(numbers(), text).unwrap();
    assert_eq!(
        in_file_order(&reading),
        [Some(1.0), Some(1.0), None, Some(2.0), Some(2.0), None]
    );
}

#[test]
fn a_row_that_is_only_called_total_is_used_or_refused() {
    for rows in [
        "Shell,5,3\nTotal,2,5\nBP,4,9\nTotal,7,15\n",
        "Some,5,3\nAll,2,5\nNone,4,9\nSome,7,15\n",
    ] {
        let reading = read_with(numbers(), &format!("brand,x,y\n{rows}")).unwrap();
        assert_eq!(reading.data.row_count(), 4);
        assert_eq!(reading.schema.read(&save(rows).path), Ok(reading.data));
    }
    let once = "brand,x,y\nShell,5,3\nBP,4,9\nTotal,2,5\nBP,1,1\n";
    assert_refused(read_with(numbers(), once), Some(4), "--totals");
    for (totals, rows) in [(Totals::Keep, 4), (Totals::Drop, 3)] {
        assert_eq!(
            read_with(numbers().with_totals(totals), once)
                .unwrap()
                .data
                .row_count(),
            rows
        );
    }
}

#[test]
fn a_line_that_starts_like_a_comment_is_a_row_if_it_reads_as_one() {
    let counts = |reader, text| {
        read_with(reader, text).map(|reading| (reading.data.row_count(), reading.left_out.comments))
    };
    assert_eq!(
        counts(
            numbers(),
            "grade,x,y\n# 2,1,5\nPrime,2,3\n# a, b, c\n# 2,3,1\n"
        ),
        Ok((3, 1))
    );
    assert_eq!(
        counts(
            numbers().without_column("n"),
            "n,x,y\n4,1,5\n# 5,2,3\n6,3,1\n"
        ),
        Ok((2, 1))
    );
    assert_refused(
        counts(numbers(), "grade,x,y\nPrime,1,5\n# Prime,2,3\nLow,1,1\n"),
        Some(3),
        "comment",
    );
}

#[test]
fn line_breaks_in_cells_survive_chunks_and_ranges() {
    let note = |row: usize| ["\"a\nb\"", "5\" nail", "\"\n\n\"\",\"\"\n,\"", "\"\""][row % 4];
    let rows =
        String::from_iter((0..60_000).map(|row| format!("{row},{},{}\n", note(row), row % 5)));
    let (reader, text) = (
        numbers().without_column("note"),
        format!("x,note,y\n{rows}"),
    );
    for ranges in [1, 7] {
        let found = in_ranges(&reader, &text, ranges).unwrap();
        assert!(
            found
                .into_iter()
                .eq((0..60_000).map(|row| Some(f64::from(row))))
        );
    }
    let line = text.lines().count() as u64 + 1;
    for stray in [
        "1,\"open,2\n3,b,4\n",
        "1,\"open,2\n3,b,4\n5,\"c\",6\n",
        "# say,\"hi\n3,b,4\n",
    ] {
        assert_refused(
            in_ranges(&reader, &format!("{text}{stray}"), 1),
            Some(line),
            "quote",
        );
    }
}

#[test]
fn a_first_row_of_words_does_not_vanish() {
    let text = "name,x,z,y\nann,unknown,unknown,\nbob,1,0,3\ncy,3,1,7\n";
    let reading = read_with(numbers().without_column("name"), text).unwrap();
    assert!(reading.warnings[0].starts_with("line 2"));
    assert_refused(
        reading.schema.read_unlabelled(&save(text).path),
        Some(2),
        "not a number",
    );
}
