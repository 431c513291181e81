//! Labels and column names in the code pages that spreadsheets use around the world.

use sqp_tables::Reader;

use crate::files::{read, save};

#[test]
fn a_stated_code_page_reads_as_utf_8_does_and_is_kept_for_later_files() {
    // The second byte of ポ is `|`, that of あ is a no-break space, and 正 starts with a control code.
    for (name, encoding, [a, b, lesser, greater]) in [
        (
            "cp1251",
            encoding_rs::WINDOWS_1251,
            ["доза", "вес", "да", "нет"],
        ),
        (
            "Shift_JIS",
            encoding_rs::SHIFT_JIS,
            ["ポ", "量", "あ", "正"],
        ),
        ("gbk", encoding_rs::GBK, ["甲", "乙", "否", "是"]),
        ("latin2", encoding_rs::ISO_8859_2, ["ą", "ę", "łoś", "żuk"]),
    ] {
        let text = format!("{a}|{b}|y\n") + &format!("1|2|{greater}\n3|4|{lesser}\n").repeat(999);
        let (legacy, unicode) = (save(encoding.encode(&text).0), save(&text));
        let reader = Reader::new().with_encoding(name).unwrap();
        let (data, schema) = reader.read(&legacy.path).unwrap();
        assert_eq!(data, read(&text).unwrap().0, "{name}");
        assert_eq!(schema.positive_label().to_string(), greater);
        assert_eq!(schema.feature_names().unwrap(), [a, b]);

        assert_eq!(schema.read(&legacy.path).unwrap(), data, "{name}");
        assert_eq!(schema.read(&unicode.path).unwrap(), data, "{name}");
        let swapped = save(encoding.encode(&format!("{b},{a},b\n5,6,7\n")).0);
        let constraints = schema.read_constraints(&swapped.path).unwrap();
        assert_eq!(constraints.matrix().values(), [6.0, 5.0], "{name}");
    }
}

#[test]
fn an_unknown_a_wrong_or_a_missing_code_page_is_named() {
    let unknown = Reader::new().with_encoding("ebcdic").unwrap_err();
    assert!(unknown.message().contains("\"ebcdic\""), "{unknown}");

    let reader = Reader::new().with_encoding("shift_jis").unwrap();
    let wrong = reader
        .read(&save(b"1,2,caf\xe9\n3,4,th\xe9\n").path)
        .unwrap_err();
    assert!(wrong.message().contains("Shift_JIS"), "{wrong}");

    let missing = read(encoding_rs::SHIFT_JIS.encode("1,2,正\n3,4,誤\n").0).unwrap_err();
    assert!(missing.message().contains("--encoding"), "{missing}");

    let unmarked = Vec::from_iter("1,2,a\n3,4,b\n".encode_utf16().flat_map(u16::to_le_bytes));
    assert!(
        read(&unmarked)
            .unwrap_err()
            .message()
            .contains("--encoding utf-16le")
    );
    let reader = Reader::new().with_encoding("utf-16le").unwrap();
    assert_eq!(reader.read(&save(unmarked).path), read("1,2,a\n3,4,b\n"));
}
