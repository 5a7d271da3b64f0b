# cargo goes by its sources' times, and rustc lists directories for crates.
crate='mkdir src; printf "[package]\nname = \"a\"\nedition = \"2021\"\n" >Cargo.toml; echo "fn main() { println!(\"1\") }" >src/main.rs; cargo build -q --offline'
look=target/debug/a
notices "$crate" 'cargo build -q --offline' 'sed -i s/1/2/ src/main.rs'
overlooks "$crate" 'cargo build -q --offline' 'touch src/main.rs'
look=

library='mkdir deps; touch b.rs; rustc --crate-type lib b.rs --out-dir deps; echo "extern crate b;" >a.rs'
another='rustc --crate-type lib b.rs --out-dir deps -C metadata=2 -C extra-filename=-2'
reset='rm -f liba.rlib' look='cksum liba.rlib || :'
overlooks "$library" 'rustc --crate-type lib a.rs -L dependency=$PWD/deps --extern b=deps/libb.rlib' "$another"
notices "$library" 'rustc --crate-type lib a.rs -L dependency=$PWD/deps -L $PWD/deps' "$another"
replays 'echo "pub fn f() {}" >a.rs' 'rustc -g --crate-type lib a.rs --out-dir out' 1
