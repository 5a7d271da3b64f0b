# These packages are installed beside the others, because tsup needs an older TypeScript, and only a recent Node has a
# compile cache. They are installed with the user's home, where npm's settings are.
more=${NODE_MODULES%/*}/bundlers node=node-linux-$(node -p process.arch)
HOME=$USER_HOME npm install --prefix "$more" --silent --no-audit --no-fund --ignore-scripts --prefer-offline \
	rollup@4.71.1 tsup@8.5.1 typescript@5.9.3 webpack@5.114.1 webpack-cli@7.3.3 "$node@22.24.0"
export PATH=$more/node_modules/$node/bin:$more/node_modules/.bin:$NODE_MODULES/.bin:$PATH

# Node reads each source, and compares its checksum with the one in the cache.
cached='node -e "module.constructor.enableCompileCache(); require(\"./a.js\")"'
one='echo "console.log(1)" >a.js; dated 2001 a.js'
notices "$one" "$cached" 'echo "console.log(2)" >a.js; dated 2001 a.js'
overlooks "$one" "$cached" 'rm -r "$TMPDIR"/node-compile-cache/v*'
NODE_COMPILE_CACHE=$top/home/compiled overlooks "$one" "$cached" 'rm -r ~/compiled/v*'

# A bundler or a linter is replayed after one run, unless its settings read the clock or a trace can't tell.
sources='echo {} >package.json; echo "console.log(1)" >a.js; echo "export default [{}]" >eslint.config.mjs'
replays "$sources" 'webpack --mode production ./a.js -o out/webpack; rollup a.js -o out/rollup.js; tsup a.js -d out/tsup; eslint a.js -f json -o out/report' 4
stamped() { echo "export default { $2 }; Date.now()" >"$1"; }
for settings in 'config.mjs' 'prod.mjs'; do
	replays "$sources; stamped webpack.$settings 'mode: \"none\"'; stamped rollup.$settings 'input: \"a.js\"'; stamped tsup.$settings ''; stamped eslint.$settings ''" \
		"webpack ./a.js -c webpack.$settings -o out/webpack; rollup -c rollup.$settings -o out/rollup.js
		tsup --config tsup.$settings a.js -d out/tsup; eslint -c eslint.$settings a.js -f json -o out/report" 0
done
replays "$sources" 'rollup a.js -p "{banner: String(Math.random())}" -o out/a.js; tsup a.js -d out/tsup --onSuccess true' 0

# Vite doesn't look again at a dependency that it has bundled.
bundled() {
	cp -a "$NODE_MODULES" .
	mkdir src node_modules/dep
	echo '{"type": "module"}' | tee package.json >node_modules/dep/package.json
	echo 'export default 1' >node_modules/dep/index.js
	echo 'export default { test: { dir: "src", deps: { optimizer: { ssr: { enabled: true, include: ["dep"] } } } } }' >vitest.config.js
	echo 'import { test, expect } from "vitest"; import n from "dep"; test("a", () => expect(n).toBe(1))' >src/a.test.js
	node_modules/.bin/vitest run >/dev/null
	grep -rq node_modules/dep/ node_modules/.vite
}
notices bundled 'node_modules/.bin/vitest run >/dev/null' 'echo "export default 2" >node_modules/dep/index.js; rm -r node_modules/.vite'
