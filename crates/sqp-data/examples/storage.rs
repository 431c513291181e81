//! Shows how the storage of rows follows their share of zeros.

use sqp_data::{DataError, Generator};

fn main() -> Result<(), DataError> {
    for entries in [5, 30, 100] {
        let data = Generator::sparse(100, entries)?.rows(0..1000);
        let bytes = data.memory_bytes() / data.row_count();
        println!("a row with {entries} of 100 features takes {bytes} bytes");
    }
    Ok(())
}
