//! Chunks, threads, byte ranges and sets of files all give what one small read gives.

use proptest::{prelude::*, test_runner::RngSeed};
use sqp_data::Generator;
use sqp_tables::{DataError, Dataset, Reader, Schema, Shard};

use crate::files::{read, save};

fn join(shards: Vec<Shard>) -> Result<(Dataset, Schema), DataError> {
    let summaries: Vec<_> = shards.iter().map(Shard::summary).collect();
    let outcomes: Vec<_> = shards
        .into_iter()
        .map(|shard| shard.finish(&summaries))
        .collect();
    let schemas: Vec<_> = outcomes
        .iter()
        .map(|outcome| outcome.as_ref().map(|(_, schema)| schema))
        .collect();
    assert!(
        schemas.iter().all(|schema| *schema == schemas[0]),
        "{schemas:?}"
    );
    let parts = outcomes.into_iter().collect::<Result<Vec<_>, _>>()?;
    let rows = parts.iter().flat_map(|(data, _)| {
        (0..data.row_count()).map(|row| (data.is_positive(row), data.row(row)))
    });
    Ok((
        Dataset::from_rows(parts[0].1.feature_count(), rows)?,
        parts[0].1.clone(),
    ))
}

fn read_in_ranges(bytes: impl AsRef<[u8]>, count: usize) -> Result<(Dataset, Schema), DataError> {
    let file = save(bytes);
    join(
        (0..count)
            .map(|index| Reader::new().read_byte_range(&file.path, index, count))
            .collect(),
    )
}

fn libsvm(data: &Dataset) -> String {
    let mut bytes = Vec::new();
    data.write_libsvm(&mut bytes).unwrap();
    String::from_utf8(bytes).unwrap()
}

fn table(data: &Dataset) -> String {
    let line = |row| {
        let mut cells = vec![0.0; data.feature_count()];
        data.row(row).for_each(|(j, value)| cells[j] = value);
        let cells: String = cells.iter().map(|value| format!("{value:?},")).collect();
        cells
            + if data.is_positive(row) {
                "yes\r\n"
            } else {
                "no\r\n"
            }
    };
    let header: String = (0..data.feature_count())
        .map(|j| format!("x{j},"))
        .collect();
    format!("A title\r\n{header}y\r\n") + &(0..data.row_count()).map(line).collect::<String>()
}

fn on_threads<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new()
        .num_threads(threads)
        .build()
        .unwrap()
        .install(work)
}

#[test]
fn large_files_keep_their_rows_and_their_line_numbers() {
    let (sparse, dense) = (
        Generator::sparse(90_000, 6).unwrap(),
        Generator::sparse(9, 6).unwrap(),
    );
    let (sparse, dense) = (sparse.rows(0..30_000), dense.rows(0..30_000));
    for (data, text, bad_line) in [
        (&sparse, libsvm(&sparse), "1 4:x\n"),
        (&dense, table(&dense), "1,2\n"),
    ] {
        let damaged = [&text, bad_line, &text].concat();
        let line = Some(text.lines().count() as u64 + 1);
        for (threads, count) in [(1, 1), (3, 1), (2, 3)] {
            assert_eq!(
                &on_threads(threads, || read_in_ranges(&text, count))
                    .unwrap()
                    .0,
                data
            );
            assert_eq!(
                on_threads(threads, || read_in_ranges(&damaged, count))
                    .unwrap_err()
                    .line(),
                line
            );
        }
    }
}

#[test]
fn storage_widens_when_a_late_row_needs_it() {
    let text = "1 1:1 2:1\n".repeat(40_000) + &"1 2:3\n".repeat(60_000) + "0 70000:0.5\n";
    let (data, _) = read(text).unwrap();
    let rows = [0, 99_999, 100_000].map(|row| data.row(row).collect::<Vec<_>>());
    assert_eq!(
        rows,
        [
            vec![(0, 1.0), (1, 1.0)],
            vec![(1, 3.0)],
            vec![(69_999, 0.5)]
        ]
    );
}

#[test]
fn indicator_features_take_two_bytes_each() {
    let (data, _) = read("1 1:1 5:1 90:1\n0 2:1 6:1 7:1\n".repeat(500)).unwrap();
    assert_eq!(data.memory_bytes(), 3000 * 2 + 1001 * 8 + 1000 * 8);
}

#[test]
fn a_line_may_be_longer_than_a_chunk() {
    let data = Generator::dense(30_000).unwrap().rows(0..6);
    assert_eq!(read(libsvm(&data)).unwrap().0, data);
    assert_eq!(read_in_ranges(table(&data), 4).unwrap().0, data);
}

#[test]
fn files_of_a_set_agree_or_name_the_odd_one() {
    let read_set = |texts: [&str; 3]| {
        let files = texts.map(save);
        let shards = [&files[..1], &[], &files[1..]]
            .map(|files| Reader::new().read_files(files.iter().map(|file| &file.path)));
        join(shards.into()).map_err(|error| {
            (
                files
                    .iter()
                    .position(|file| Some(&*file.path) == error.path()),
                error.line(),
            )
        })
    };
    let (data, _) = read_set(["1 1:4\n", "", "2 0:5 2:6\n"]).unwrap();
    assert_eq!(
        Ok(data),
        Dataset::dense(3, vec![0.0, 4.0, 0.0, 5.0, 0.0, 6.0], &[false, true])
    );
    assert!(read_set(["a,y\n1,0\n", "a,y\n", "a,y\n2,1\n"]).is_ok());
    assert_eq!(
        read_set(["1 1:4\n", "2 1:1\n", "\n3 1:1\n"]).unwrap_err(),
        (Some(2), Some(2))
    );
    assert_eq!(
        read_set(["a,b,y\n1,2,0\n", "b,a,y\n1,2,1\n", ""]).unwrap_err(),
        (Some(1), Some(1))
    );
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 600, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default()
    })]

    #[test]
    fn damaged_files_never_panic_and_split_like_whole_ones(
        is_table: bool,
        edits in prop::collection::vec((any::<prop::sample::Index>(), prop::sample::select(b"0123456789 :,;.\n\t#e-x\xff\x1a".to_vec()), 0..12usize), 0..4),
        count in 2..9usize,
    ) {
        let mut bytes = match is_table {
            true => b"Title\na,b,y\n1,2.5,no\n0,3,yes\n4,5,no\n".to_vec(),
            false => b"1 1:2 3:0.5\n-1 qid:2 2:1\n\n1 4:1e3 # note\n".to_vec(),
        };
        for (at, byte, replaced) in edits {
            let at = at.index(bytes.len());
            bytes.splice(at..bytes.len().min(at + replaced), [byte]);
        }
        let place = |error: DataError| (error.line(), error.message().to_owned());
        prop_assert_eq!(read_in_ranges(&bytes, count).map_err(place), read(&bytes).map_err(place));
        if let Err(error) = sqp_tables::read_constraints(&save(&bytes).path, 2) {
            prop_assert!(error.path().is_some());
        }
    }
}
