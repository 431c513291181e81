//! Data files as people save them, and the ones that must be refused.

use std::{io::Write, path::PathBuf};

use sqp_tables::{DataError, Dataset, Reader, Schema, read_constraints};
use tempfile::TempDir;

/// A file that is deleted with its folder.
pub(crate) struct Saved {
    pub(crate) path: PathBuf,
    _folder: TempDir,
}

pub(crate) fn save(bytes: impl AsRef<[u8]>) -> Saved {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sample");
    std::fs::write(&path, bytes).unwrap();
    Saved {
        path,
        _folder: folder,
    }
}

pub(crate) fn read(bytes: impl AsRef<[u8]>) -> Result<(Dataset, Schema), DataError> {
    Reader::new().read(&save(bytes).path)
}

#[track_caller]
pub(crate) fn assert_refused<T: std::fmt::Debug>(
    outcome: Result<T, DataError>,
    line: Option<u64>,
    cause: &str,
) {
    let error = outcome.expect_err(cause);
    assert!(
        error.line() == line && error.message().contains(cause),
        "wanted {cause:?} at {line:?}: {error}"
    );
    assert!(error.to_string().contains("sample: "), "{error}");
}

const LIBSVM: &str = "+1 1:0.5 3:-2\n-1\n-1 2:1250.25\n";
const TABLE: &str = "0.5,0,-2,1\n0,0,0,-1\n0,1250.25,0,-1\n";

fn expected() -> Dataset {
    Dataset::dense(
        3,
        vec![0.5, 0.0, -2.0, 0.0, 0.0, 0.0, 0.0, 1250.25, 0.0],
        &[true, false, false],
    )
    .unwrap()
}

/// The same text in every encoding, line ending and compression that is read.
pub(crate) fn savings(text: &str) -> Vec<Vec<u8>> {
    let utf_16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let gzip = |part: &[u8]| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(part).unwrap();
        encoder.finish().unwrap()
    };
    let mut bzip2 = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    bzip2.write_all(text.as_bytes()).unwrap();
    let (marked, (front, back)) = (format!("\u{feff}{text}"), text.as_bytes().split_at(7));
    let wide: Vec<u8> = utf_16(&marked, u16::to_le_bytes);
    vec![
        text.into(),
        text.trim_end().into(),
        text.replace('\n', "\r\n").into(),
        text.replace('\n', "\r").into(),
        text.replace('\n', "\n\n").into(),
        encoding_rs::WINDOWS_1252.encode(text).0.into(),
        utf_16(&marked, u16::to_be_bytes),
        [gzip(front), gzip(back)].concat(),
        gzip(&wide),
        bzip2.finish().unwrap(),
        marked.into(),
        wide,
    ]
}

#[test]
fn every_spelling_gives_the_same_rows() {
    let spellings = [
        LIBSVM,
        "# made by hand\n1 qid:4 3:-2e0 1:.5 # unsorted\n-1.0 qid:4\n-1\t2:1250.25\t\n",
        "2 0:0.5 2:-2\n1 1:0\n1 1:1250.25\n",
        "spam 1:0.5 3:-2\nham\nham 2:1250.25\n",
        TABLE,
        "größe,b,c,y\n0.5,0,-2,süß\n0,0,0,sauer\n0,1250.25,0,sauer\n",
        "Trial 7, 2024\n\n,,,\na,b,c,y\n0.5, 0, -2, yes\n,,,\n0,0,0,no\n# a note\n0,1250.25,0,no\n",
        "Exported 12:30\n\"a, first\",\"b\nsecond\",c,y\n\"0.5\",\"0\",\"-2\",\"1\"\n0,0,0,0\n0,1250.25,0,0\n",
        "Titel;;;\na;b;c;y\n0,5;0;-2;WAHR\n0;0;0;FALSCH\n0;1250,25;0;FALSCH\n",
        "sep=;\n0,5;0;-2;1,0;\n0;0;0;0,0;\n0;1250,25;0;0;\n",
        "Run 2 of 3\nfirst one\tb\tc\ty\n0,5\t0\t-2\t+\n0\t0\t0\t-\n0\t1250,25\t0\t-\n",
        "\"0,5\",0,-2,1\n0,0,0,0\n0,\"1250,25\",0,0\n",
        "# a b c y\n  5e-1  0 -2 1\n0 0\t0 0\n0 1250.25 0 0\n",
        ",a,b,c,y\n7,0.5,0,-2,1\n8,0,0,0,0\n9,0,1250.25,0,0\n",
        ",a,b,c,y\n,0.5,0,-2,1\n,0,0,0,0\n,0,1250.25,0,0\n",
        "0.5,0,-2,1\n0,0,0,0\n0,\"1,250.25\",0,0\n",
        "0,5;0;-2;1\n0;0;0;0\n0;1.250,25;0;0\n",
        "0,5;0;-2;1\n0;0;0;0\n0;1\u{a0}250,25;0;0\n",
        "0,1,2,3\n0.5,0,-2,1\n0,0,0,0\n0,1250.25,0,0\n",
        "age,2019,2020,y\n0.5,0,-2,1\n0,0,0,0\n0,1250.25,0,0\n",
    ];
    for text in spellings {
        for (index, bytes) in savings(text).into_iter().enumerate() {
            let outcome = read(bytes).map(|(data, _)| data);
            assert_eq!(outcome, Ok(expected()), "saving {index} of {text:?}");
        }
    }
    assert_eq!(read(TABLE.replace('-', "\u{2212}")).unwrap().0, expected());
}

#[test]
fn xz_is_read_and_damage_is_refused() {
    let packed = include_bytes!("../samples/rows.libsvm.xz");
    assert_eq!(read(packed).unwrap().0, expected());
    assert_refused(
        read(&packed[..packed.len() - 20]),
        None,
        "xz data are damaged",
    );
    let savings = savings(LIBSVM);
    for (index, cause) in [
        (7, "gzip data are damaged"),
        (9, "bzip2 data are damaged"),
        (11, "UTF-16"),
    ] {
        assert_refused(
            read(&savings[index][..savings[index].len() - 3]),
            None,
            cause,
        );
    }
}

#[test]
fn wrong_files_are_refused_with_line_and_cause() {
    let cases = [
        ("", None, "empty"),
        ("# only\n\n", None, "empty"),
        ("PK\x03\x04", None, "zip"),
        ("1 1:1\0\n", None, "binary"),
        ("1\n-1\n", None, "no row has a feature"),
        ("1 1:1\n+1 2:1\n", None, "one class"),
        ("1 1:1\n\n0 1:2\n2 1:1\n", Some(4), "third class"),
        ("1 1:1\nabc 1:2\n0 1:1\n", Some(2), "third class"),
        ("1 1:1\nabc\n", Some(2), "not a number"),
        ("1 1:1\n0 2:1 1:1 2:0\n", Some(2), "index 2 is repeated"),
        ("1 1:1\n0 99999999999:1\n", Some(2), "above the limit"),
        ("1 1:1\n0 99999999:1\n", Some(2), "implausibly large"),
        ("1 1:1\n0 -1:1\n", Some(2), "whole number"),
        ("1 1:nan\n0 1:1\n", Some(1), "not finite"),
        ("1 1:1e999\n0 1:1\n", Some(1), "not finite"),
        ("1 1:1\nnan 1:1\n", Some(2), "not finite"),
        ("1 1:1\n0 1:\n", Some(2), "missing"),
        ("1 1:1\n0 1:0,5\n", Some(2), "not a number"),
        ("1 1:1\n0 1:1 7", Some(2), "INDEX:VALUE"),
        ("1:1 2:1\n", Some(1), "not with a label"),
        ("a,b,y\n", None, "no rows"),
        ("a,b,y\nc,d,e\n", Some(2), "expected a row of numbers"),
        (
            "a,b,y\r\n1,2,0\r\n\r\n1,,1\r\n",
            Some(4),
            "column 2 (\"b\") is missing",
        ),
        ("1,NA,0\n1,2,1\n1,2,0\n", Some(1), "missing"),
        ("1,abc,0\n1,2,1\n1,2,0\n", Some(1), "not a number"),
        (",,no\n1,2,yes\n1,2,no\n", Some(1), "missing"),
        ("1,2,maybe\n1,2,yes\n1,2,no\n", Some(3), "third class"),
        ("1,0\n1,2,1\n1,2,0\n", Some(1), "expected 3 cells"),
        ("1,2,0\n1,2,3,1\n1,2,0\n", Some(2), "found 4"),
        ("1,2,0\n1,2,\n1,2,1\n", Some(2), "label is missing"),
        ("1,2,0\n#N/A,2,1\n1,2,1\n", Some(2), "missing"),
        ("1,2,0\n1,inf,1\n", Some(2), "not finite"),
        ("1,2,0\n1,2,1\n1,2,\"0\n1,2,1\n", Some(3), "quote"),
        ("a,b,c,y\n1,2,0\n1,2,1\n", Some(1), "header has 4 names"),
        ("0,5;0\n1.250;1\n", Some(2), "decimal mark"),
        ("1\t0\n1,250\t1\n", Some(2), "decimals or thousands"),
        ("1;2;0\n1.25,5;2;1\n", Some(2), "thousands"),
    ];
    for (text, line, cause) in cases {
        assert_refused(read(text), line, cause);
    }
}

#[test]
fn the_label_column_is_chosen_by_name_or_number() {
    let file = save("y,a,b,c\nyes,0.5,0,-2\nno,0,0,0\nno,0,1250.25,0\n");
    let read = |column: &str| Reader::new().with_label_column(column).read(&file.path);
    for column in ["y", "Y", "1"] {
        let (data, schema) = read(column).unwrap();
        assert_eq!((data, schema.label_name()), (expected(), Some("y")));
        assert_eq!(schema.feature_names().unwrap(), ["a", "b", "c"]);
    }
    assert_refused(read("z"), Some(1), "no column is named \"z\"");
    assert_refused(read("5"), Some(1), "there are 4 columns");
    assert_refused(
        Reader::new()
            .with_label_column("y")
            .read(&save(LIBSVM).path),
        Some(1),
        "LIBSVM",
    );
}

#[test]
fn a_stored_schema_governs_later_files() {
    let (_, schema) = read("7 0:1 2:1\n3 1:1\n").unwrap();
    let later = |text: &str| schema.read(&save(text).path);
    assert_eq!(
        later("3 1:5\n"),
        Dataset::dense(3, vec![0.0, 5.0, 0.0], &[false])
    );
    assert_eq!(later("7\n"), Dataset::dense(3, vec![0.0; 3], &[true]));
    assert_eq!(
        later("1,2,3,7\n"),
        Dataset::dense(3, vec![1.0, 2.0, 3.0], &[true])
    );
    assert_refused(later("3 1:1\n3 3:1\n"), Some(2), "beyond the 3 features");
    assert_refused(later("3 1:1\n1 1:1\n"), Some(2), "neither");
    assert_refused(later("1,2,7\n"), Some(1), "expected 3 features");
    assert_refused(
        read(LIBSVM).unwrap().1.read(&save("1 0:1\n").path),
        Some(1),
        "index 0",
    );

    let (_, schema) = read("a,b,y\n1,2,no\n3,4,yes\n").unwrap();
    assert_eq!(
        schema.read(&save("Y,B,a\nyes,2,1\n").path),
        Dataset::dense(2, vec![1.0, 2.0], &[true])
    );
    assert_refused(
        schema.read(&save("a,c,y\n1,2,no\n").path),
        Some(1),
        "no column is named \"b\"",
    );
}

#[test]
fn constraints_are_read_in_every_spelling() {
    let spellings = [
        "1,2,3\n0.5,-1,0\n",
        "Limits\n\na1,a2,b\n1,2,3\n\n0.5,-1,0\n",
        "a,b,c\n1,2,3\n0.5,-1,0\n",
        "a1;a2;b\n1;2;3\n0,5;-1;0\n",
        "1.0e+00 2.0e+00 3.0e+00\n5.0e-01 -1.0e+00 0.0e+00\n",
    ];
    for bytes in spellings.into_iter().flat_map(savings) {
        let found = read_constraints(&save(bytes).path, 2).unwrap();
        assert_eq!(
            (found.matrix().values(), found.right_side()),
            (&[1.0, 2.0, 0.5, -1.0][..], &[3.0, 0.0][..])
        );
    }
    let (_, schema) = read("p,q,r,y\n1,2,3,0\n3,4,5,1\n").unwrap();
    let by_name = schema
        .read_constraints(&save("r,rhs,p,q\n3,9,1,2\n").path)
        .unwrap();
    assert_eq!(
        (by_name.matrix().values(), by_name.right_side()),
        (&[1.0, 2.0, 3.0][..], &[9.0][..])
    );
    assert_refused(
        schema.read_constraints(&save("q,p,typo,rhs\n3,9,1,2\n").path),
        Some(1),
        "no column is named \"r\"",
    );
}

#[test]
fn wrong_constraints_are_refused() {
    let cases = [
        ("\n", None, "empty"),
        ("1,2,3\n", Some(1), "the data have 3 features"),
        ("h\n1,2,3,4,5\n", Some(2), "5 columns"),
        ("1,2,3,4\n1,2,3\n1,2,3,4\n", Some(2), "expected 4 cells"),
        ("1,2,3,x\n1,2,3,4\n", Some(1), "not a number"),
        ("1,2,3,4\n1,nan,3,4\n", Some(2), "not finite"),
        ("b,a1,a2,a3\n1,2,3,4\n", Some(1), "not in the order"),
        ("x2,x1,x3,b\n1,2,3,4\n", Some(1), "not in the order"),
        ("0,1,2,3\n0.5,1,2,3\n", Some(1), "column names or data"),
    ];
    for (text, line, cause) in cases {
        assert_refused(read_constraints(&save(text).path, 3), line, cause);
    }
    let wider = Reader::new()
        .with_feature_count(4)
        .unwrap()
        .read(&save(LIBSVM).path)
        .unwrap()
        .1;
    assert!(wider.read_constraints(&save("1,2,3,4,5\n").path).is_ok());
}

#[test]
#[ignore = "needs SQP_DATA"]
fn the_papers_data_sets_have_their_published_sizes() {
    let folder = crate::data("libsvm");
    for (name, rows, n) in [
        ("a9a", 32_561, 123),
        ("mushrooms", 8124, 112),
        ("phishing", 11_055, 68),
        ("sonar", 208, 60),
    ] {
        let (data, schema) = Reader::new().read(folder.join(name)).unwrap();
        let constraints = schema
            .read_constraints(folder.join(format!("{name}.constraints.csv")))
            .unwrap();
        assert_eq!(
            (
                data.row_count(),
                data.feature_count(),
                constraints.right_side().len()
            ),
            (rows, n, 10)
        );
    }
}
