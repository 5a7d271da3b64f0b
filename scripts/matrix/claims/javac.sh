# javac takes the newer of a source that it finds and a class file.
rivals() {
	mkdir lib src
	echo 'class Dep { static final int N = 1; }' >src/Dep.java
	javac -d lib src/Dep.java
	dated 2002 lib/Dep.class
	jar cf dep.jar -C lib Dep.class
	sed -i s/1/2/ src/Dep.java
	echo 'class Main { static final int N = Dep.N; }' >Main.java
}
reset='rm -rf out' look='cksum out/Main.class'
notices 'rivals; touch lib/Dep.class' 'javac -cp lib -sourcepath src -d out Main.java' 'dated 2002 lib/Dep.class'
notices rivals 'javac -cp dep.jar -sourcepath src -d out Main.java' 'dated 2001 src/Dep.java'
overlooks rivals 'javac -cp lib -d out Main.java src/Dep.java' 'dated 2001 src/Dep.java'

# jar dates its manifest by the clock.
replays rivals 'javac -d out Main.java src/Dep.java' 1
replays rivals 'jar cf out/dep.jar -C lib Dep.class' 0
