# Some formats hold the time or a random name, so they must be proven.
sources='printf "%% Title\n\n# One\n" >a.md; echo "syntax = \"proto3\"; message A {}" >a.proto; echo "return {}" >filter.lua'
replays "$sources" 'pandoc -s a.md -o out/a.html; pandoc -s a.md -t man -o out/a.1; protoc --python_out=out a.proto' 3
replays "$sources" 'pandoc a.md -o out/a.docx; pandoc a.md -t epub3 -o out/a; pandoc -L filter.lua a.md -o out/a.html' 0
