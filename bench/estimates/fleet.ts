import { cities } from '../support/cities.js';
import { seededRandom } from '../support/random.js';
import { boxAt, flatten } from './workload.js';

const KILOMETRES_PER_DEGREE = 111;
const REPORT_SECONDS = 300;

interface Trip {
  readonly x: number;
  readonly y: number;
  readonly vx: number;
  readonly vy: number;
  readonly departure: number;
  readonly arrival: number;
}

/** Vehicles that drive straight from city to city in the contiguous United States, at 60 to 120 km/h. */
export class Fleet {
  private readonly random = seededRandom(3);
  /** One entry for every 5,000 inhabitants, so that a random entry is a city chosen by population. */
  private readonly stops = cities()
    .filter(({ country, lon, lat }) => country === 'US' && lon > -125 && lat < 50)
    .flatMap((city) => Array(Math.round(city.population / 5000)).fill(city));
  private readonly trips: Trip[];

  constructor(vehicles: number, now: number) {
    this.trips = Array.from({ length: vehicles }, () => {
      const { lon, lat } = this.anyStop();
      const trip = this.depart(lon, lat, 0);
      const departure = now - REPORT_SECONDS - this.random() * trip.arrival;
      return { ...trip, departure, arrival: departure + trip.arrival };
    });
  }

  /** Rows of x, y, vx, vy, at: each vehicle's report from some time in the five minutes before `now`. */
  reports(now: number): Float64Array {
    const rows = new Float64Array(5 * this.trips.length);
    this.trips.forEach((current, i) => {
      const at = now - this.random() * REPORT_SECONDS;
      let trip = current;
      while (trip.arrival < at) trip = this.depart(...positionOn(trip, trip.arrival), trip.arrival);
      this.trips[i] = trip;
      rows.set([...positionOn(trip, at), trip.vx, trip.vy, at], 5 * i);
    });
    return rows;
  }

  /** Sets off for a city that is 0.5 to 10 degrees away. */
  private depart(x: number, y: number, departure: number): Trip {
    for (;;) {
      const { lon, lat } = this.anyStop();
      const distance = Math.hypot(lon - x, lat - y);
      if (distance < 0.5 || distance > 10) continue;
      const seconds = (3600 * distance * KILOMETRES_PER_DEGREE) / (60 + 60 * this.random());
      return {
        x,
        y,
        vx: (lon - x) / seconds,
        vy: (lat - y) / seconds,
        departure,
        arrival: departure + seconds,
      };
    }
  }

  private anyStop(): { lon: number; lat: number } {
    return this.stops[Math.floor(this.random() * this.stops.length)];
  }
}

/** Where reports put their vehicles at a time, as boxes; without a time, where they were reported. */
export function positions(reports: Float64Array, time?: number): Float64Array {
  return flatten(
    Array.from({ length: reports.length / 5 }, (_, i) => {
      const [x, y, vx, vy, at] = reports.subarray(5 * i, 5 * i + 5);
      const elapsed = (time ?? at) - at;
      return boxAt(x + vx * elapsed, y + vy * elapsed);
    }),
  );
}

function positionOn({ x, y, vx, vy, departure }: Trip, time: number): [number, number] {
  return [x + vx * (time - departure), y + vy * (time - departure)];
}
