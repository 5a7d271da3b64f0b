# mypy's cache stands for the sources that it has checked.
checked='echo "a: int = 1" >a.py; echo "import a; b: int = a.a" >b.py; mypy b.py >/dev/null'
notices "$checked" 'mypy b.py' 'echo "a: str = str()" >a.py'
overlooks "$checked" 'mypy b.py' 'touch a.py; rm -r .mypy_cache'
