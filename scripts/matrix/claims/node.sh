# The tools from npm, which are in $NODE_MODULES.
packages() { cp -a "$NODE_MODULES" .; echo {} >package.json; }
export PATH=node_modules/.bin:$PATH

# jest's cache doesn't notice that a transformer has changed.
transformed() {
	packages
	mkdir src
	echo 'module.exports = { roots: ["src"], transform: { "[.]js$": "./transform.js" } }' >jest.config.js
	echo 'exports.process = code => ({ code: code.replace("WORD", 1) })' >transform.js
	echo 'test("a", () => expect(WORD).toBe(1))' >src/a.test.js
}
notices 'transformed; jest --no-watchman 2>/dev/null' 'jest --no-watchman' 'sed -i s/1/2/ transform.js; jest --clearCache >/dev/null'
# The transformer is read in any case, but a file that it reads is not.
notices 'transformed; sed -i "s/1)/require(\"fs\").readFileSync(\"word\", \"utf8\"))/" transform.js; echo 1 >word; jest --no-watchman 2>/dev/null' \
	'jest --no-watchman' 'echo 2 >word; jest --clearCache >/dev/null'

# vitest compares the value of this variable.
export GITHUB_ACTIONS=false
notices 'packages; mkdir src; echo "import { test } from \"vitest\"; test(\"a\", () => { throw new Error() })" >src/a.test.js' \
	'vitest run --dir src 2>&1 | grep -c ::error; :' 'GITHUB_ACTIONS=true'
unset GITHUB_ACTIONS

# esbuild lists the directories above the project for settings, and for the files that are imported from there.
below='packages; mkdir app; cd app; PATH=../node_modules/.bin:$PATH; echo "console.log(<a/>)" >a.jsx'
overlooks "$below" 'esbuild --bundle a.jsx' 'touch ../README'
notices "$below" 'esbuild --bundle a.jsx' 'echo "{\"compilerOptions\": {\"jsxFactory\": \"h\"}}" >../tsconfig.json'
refuses "$below; echo 'require(\"../x-\" + n + \".js\")' >a.js" 'esbuild --bundle a.js' 'a glob matched nothing'
notices "$below; echo 'import \"../lib\"' >a.js; echo 'f(1)' >../lib.js" 'esbuild --bundle a.js' 'echo "f(2)" >../lib.ts'

site='packages; echo "<script type=module src=/a.js></script>" >index.html; echo "console.log(Date.now())" >a.js; echo "let a = 1" >a.ts'
reset='rm -f a.js' look='cat a.js' notices "$site" 'tsc a.ts' 'sed -i s/1/2/ a.ts'
replays "$site" 'vite build --outDir out/vite; esbuild --bundle a.js --outdir=out; tsc a.ts --outDir out/tsc' 3
refuses "$site; echo 'export default { define: { BUILT: Date.now() } }' >vite.config.mjs" 'vite build' 'asks for the time'

# A bundler examines files that it never reads, and their times don't matter.
probes='packages; echo "console.log(1)" >a.js; touch b.js; echo "import fs from \"fs\"; fs.statSync(\"b.js\"); export default { logLevel: \"silent\" }" >vite.config.mjs; echo "<script type=module src=a.js></script>" >index.html'
reset='rm -rf dist' overlooks "$probes" 'vite build' 'touch b.js'
