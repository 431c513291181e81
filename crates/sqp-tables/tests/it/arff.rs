//! ARFF as its specification has it.

use sqp_tables::Reader;

use crate::{
    files::{assert_refused, read, save},
    tables::{cells, read_with},
};

#[test]
fn blanks_separate_and_escapes_are_read() {
    let head =
        "@relation r\n@attribute c {'a\\tb' atb 'it\\'s' NA '?'}\n@attribute y {NA,yes}\n@data\n";
    let rows = "'a\\tb' NA\natb\tyes\n\"it's\", yes\nNA NA\n'?' yes\n? yes\n'a\\u0009b' ?\n";
    let reading = read_with(Reader::new().skipping_missing(), &format!("{head}{rows}")).unwrap();
    let levels = ["?", "NA", "a\tb", "atb", "it's"];
    assert_eq!(reading.schema.categories().next().unwrap().levels, levels);
    assert_eq!(
        (
            reading.data.row_count(),
            reading.data.positive_count(),
            reading.left_out.missing
        ),
        (5, 3, 2)
    );

    let later = reading
        .schema
        .read_unlabelled(&save("c\nNA\natb\n").path)
        .unwrap();
    assert_eq!(
        cells(&later.data),
        [[1.0, 0.0, 0.0, 0.0, 0.0], [0.0, 0.0, 1.0, 0.0, 0.0]]
    );
}

#[test]
fn a_value_that_is_not_declared_is_refused_in_any_column_that_is_used() {
    let head = "@relation r\n@attribute x {0,1}\n@attribute z real\n@attribute y {a,b}\n@data\n0,1,a\n1,2,b\n";
    for row in ["7,0,a\n", "{0 7}\n", "0,0,c\n"] {
        assert_refused(read(format!("{head}{row}")), Some(8), "declares");
    }
    assert!(read_with(Reader::new().without_column("x"), &format!("{head}7,0,a\n")).is_ok());
}

#[test]
fn sparse_rows_cost_only_their_entries() {
    // At the cost of dense rows these would be 2.5e9 cells.
    let width = 50_000;
    let numeric = String::from_iter((0..width).map(|j| format!("@attribute a{j} numeric\n")));
    let rows =
        (0..width).map(|row| format!("{{{row} 2.5, {} {}}}\n", width + 1, ["no", "yes"][row % 2]));
    let text = format!(
        "@relation r\n{numeric}@attribute on {{1,0}}\n@attribute y {{no,yes}}\n@data\n{}",
        String::from_iter(rows)
    );
    let (data, _) = read(text).unwrap();
    assert_eq!(data.positive_count(), width / 2);
    assert!((0..width).all(|row| data.row(row).eq([(row, 2.5), (width, 1.0)])));
}
