//! Says how a table is understood.

use std::error::Error;

fn main() -> Result<(), Box<dyn Error>> {
    let path = std::env::args_os().nth(1).ok_or("usage: describe FILE")?;
    let reading = sqp_tables::Reader::new()
        .skipping_missing()
        .read_all(path)?;
    println!("{:?}\n{:?}", reading.data, reading.left_out);
    for category in reading.schema.categories() {
        println!("{:?} has the levels {:?}", category.name, category.levels);
    }
    Ok(())
}
