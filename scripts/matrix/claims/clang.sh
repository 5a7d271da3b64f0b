# A precompiled header holds its sources' mtimes.
header='echo "#define N 1" >all.h; dated 2001 all.h; echo "int a = N;" >a.c'
reset='rm -f out' look='cksum out; clang -include-pch out -fsyntax-only a.c'
for flags in '' -gmodules; do
	reset='rm -f out.pch' look='cksum out.pch' notices "$header" "clang $flags -x c-header all.h -o out.pch" 'dated 2002 all.h'
done
notices "$header" 'clang -x c-header all.h -o out' 'dated 2002 all.h'
overlooks "$header" 'clang -Xclang -fno-pch-timestamp -x c-header all.h -o out' 'dated 2002 all.h'
refuses "$header" 'cp all.h made.h; clang -x c-header made.h -o out' 'a precompiled header may hold'

reset='rm -rf modules a.o' look='cat modules/*/*.pcm | cksum' notices "$header; echo 'module m { header \"all.h\" }' >module.modulemap; sed -i '1i #include \"all.h\"' a.c" \
	'clang -fmodules -fmodules-cache-path=modules -c a.c' 'dated 2002 all.h'

reset= look=
replays 'echo "int a;" >a.c' 'clang -g -c a.c -o out/a.o' 1
# clang takes the time from this variable only since version 16.
export SOURCE_DATE_EPOCH=1
if echo __DATE__ | clang -E - | grep -q 1970; then count=1; else count=0; fi
replays 'echo "char *t = __TIME__;" >a.c' 'clang -c a.c -o out/a.o' $count
