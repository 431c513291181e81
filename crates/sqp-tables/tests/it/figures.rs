//! Money, percentages, and numbers that could be read in two ways.

use sqp_tables::{ConstraintReader, DecimalMark, Reader, Response};

use crate::{
    files::{assert_refused, save},
    tables::{cells, read_with},
};

fn numbers() -> Reader {
    Reader::new().with_response(Response::Numbers)
}

#[test]
fn money_and_percentages_keep_the_size_that_is_written() {
    for rows in [
        "a,y\n\"$12,000 \",8.5%\n$0 ,0%\n\"($1,234,567.50)\",-2%\n",
        "a,y\n\" $ 12,000.00 \",8.50%\n $ -   ,0\n\"-$1,234,567.50\",-2.00%\n",
        "a;y\n12.000 €;8,5 %\n0 €;0 %\n-1.234.567,50 €;-2 %\n",
        "\"€12,000\",8.5%\n€0,0%\n-1234567.5,-2%\n",
        "a;y\nR$ 12.000,00;8,5\nR$ 0,00;0\n-R$ 1.234.567,50;-2\n",
        "a;y\n12 000 kr;8,5\n0 kr;0\n-1 234 567,50 kr;-2\n",
        "a,y\nCHF 12'000.00,8.5\nCHF 0.00,0\nCHF -1'234'567.50,-2\n",
        "a\ty\n£12,000\t8.5\n£0\t0\n£-1,234,567.5\t-2\n",
    ] {
        let found = read_with(numbers(), rows).map(|reading| cells(&reading.data));
        assert_eq!(
            found.expect(rows),
            [[12e3, 8.5], [0.0, 0.0], [-1_234_567.5, -2.0]],
            "{rows}"
        );
    }
    for (rows, cause) in [
        ("a,y\n$5,1\n€6,2\n", "its column is in $"),
        ("a,y\n5%,1\n0.06,2\n", "its column is in %"),
        ("a,y\n1,5%\n2,$6\n", "its column is in %"),
    ] {
        assert_refused(read_with(numbers(), rows), Some(3), cause);
    }
}

#[test]
fn a_mark_in_doubt_is_refused_until_it_is_stated() {
    use DecimalMark::{Comma, Point};
    for (text, line, mark, expected) in [
        ("a;y\n950;1\n1.169;2\n", 3, Point, [950.0, 1.169]),
        ("a;y\n950;1\n1.169;2\n", 3, Comma, [950.0, 1169.0]),
        ("a;y\n9,5;1\n1.169;2\n", 3, Comma, [9.5, 1169.0]),
        ("a\ty\n950\t1\n1,169\t2\n", 3, Point, [950.0, 1169.0]),
        ("a;y\n1,000,000;1\n1,169;2\n", 3, Point, [1e6, 1169.0]),
    ] {
        assert_refused(read_with(numbers(), text), Some(line), "--decimal");
        let data = read_with(numbers().with_decimal_mark(mark), text)
            .unwrap()
            .data;
        assert_eq!(
            cells(&data),
            [[expected[0], 1.0], [expected[1], 2.0]],
            "{text}"
        );
    }
    let stated = || numbers().with_decimal_mark(Comma);
    assert_refused(
        read_with(stated(), "a;y\n1.169;1\n2.5;2\n"),
        Some(3),
        "--decimal comma",
    );

    let schema = read_with(stated(), "a;y\n1.169;1\n2,5;2\n").unwrap().schema;
    for (row, factor) in [("1.500;3\n", 1500.0), ("1.500,3.0\n", 1.5)] {
        let constraints = ConstraintReader::new(&schema, false)
            .read(&save(row).path)
            .unwrap();
        assert_eq!(constraints[0].terms(), [(0, factor)]);
    }
}

#[test]
fn one_column_with_commas_is_not_taken_for_two() {
    let schema = read_with(numbers(), "x;y\n0,5;2\n3;7\n").unwrap().schema;
    let later = |reader: Reader, text| read_with(reader, text).map(|reading| cells(&reading.data));
    let reader = || schema.reader().unwrap();
    for (text, line) in [("x\n1,5\n2\n", 2), ("1,5\n2,0\n", 1)] {
        assert_refused(later(reader(), text), Some(line), "--decimal");
        let found = later(reader().with_decimal_mark(DecimalMark::Comma), text);
        assert_eq!(found.unwrap(), [[1.5, 0.0], [2.0, 0.0]]);
    }
    let pairs = [[1.0, 5.0], [2.0, 0.0]];
    assert_eq!(
        later(reader().with_decimal_mark(DecimalMark::Point), "1,5\n2,0\n").unwrap(),
        pairs
    );
    assert_eq!(later(reader(), "x,y\n1,5\n2,0\n").unwrap(), pairs);
}
