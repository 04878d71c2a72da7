tar -xzf iopsgw_*.tar.gz
cd iopsgw_*/
test -s NOTICES.txt
./iopsgw version
./iopsgw demo
