"""Prints, as JSON, what psycopg sees through the URL that it is given."""
import json
import sys

import psycopg

MOSAIC = "SELECT start(x), count(*) FROM r MOSAIC BY x(%s) WHERE x >= %s AND x < %s"
GRID = (2, 0, 10.0)

with psycopg.connect(sys.argv[1], autocommit=True) as connection:
    seen = {"before": connection.execute(MOSAIC, GRID, prepare=True).fetchall()}
    with connection.cursor().copy("COPY r FROM STDIN") as copy:
        copy.write_row([7])
    seen["after"] = connection.execute(MOSAIC, GRID, prepare=True).fetchall()
    seen["binary"] = connection.execute(MOSAIC, GRID, prepare=True, binary=True).fetchall()
    with connection.pipeline():
        connection.execute("INSERT INTO r VALUES (1)")
        seen["pipelined"] = connection.execute(MOSAIC, GRID).fetchall()
    with connection.transaction(), connection.cursor("cells") as cursor:
        seen["cursor"] = cursor.execute(MOSAIC, GRID).fetchmany(1)

print(json.dumps(seen))
