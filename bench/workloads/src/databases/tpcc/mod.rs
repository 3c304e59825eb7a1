//! A TPC-C-like terminal for one warehouse. It writes SQL, and keeps its own books.

use anyhow::{Result, ensure};
use rand::RngExt;

use crate::workload::Random;

/// The queries whose answers [`Terminal::check`] takes.
pub const AUDIT: &str = include_str!("audit.sql");
const CONDITIONS: [&str; 9] = [
    "condition 1",
    "condition 2",
    "condition 3",
    "condition 4",
    "condition 5",
    "conditions 6 and 7",
    "condition 8",
    "condition 9",
    "condition 12",
];
const DISTRICTS: usize = 10;

/// The rows that a warehouse starts with. Customers and orders are for each district.
#[derive(Clone, Copy)]
pub struct Scale {
    pub items: usize,
    pub customers: usize,
    pub orders: usize,
}

pub struct Terminal {
    scale: Scale,
    random: Random,
    orders: usize,
    undelivered: [usize; DISTRICTS],
    units_sold: usize,
    cents_paid: usize,
}

impl Scale {
    /// The SQL that creates and fills the tables.
    pub fn load(&self) -> String {
        include_str!("load.sql")
            .replace("@items", &self.items.to_string())
            .replace("@customers", &self.customers.to_string())
            .replace("@orders", &self.orders.to_string())
    }
}

impl Terminal {
    pub fn new(scale: Scale, random: Random) -> Self {
        let undelivered = [scale.orders - scale.orders * 7 / 10; DISTRICTS];
        let orders = DISTRICTS * scale.orders;
        Self { scale, random, orders, undelivered, units_sold: 0, cents_paid: 0 }
    }

    /// The SQL of the next transaction in TPC-C's mix.
    pub fn transaction(&mut self) -> String {
        let district = self.random.random_range(1..=DISTRICTS);
        let customer = self.non_uniform(self.scale.customers / 3, self.scale.customers);
        match self.random.random_range(0..100) {
            0..45 => self.new_order(district, customer),
            45..88 => self.payment(district, customer),
            88..92 => order_status(district, customer),
            92..96 => self.delivery(),
            _ => stock_level(district, self.random.random_range(10..=20)),
        }
    }

    /// TPC-C's NURand, from 1 to `count`. The bits that cover `skew` tend to be set.
    fn non_uniform(&mut self, skew: usize, count: usize) -> usize {
        let bits = self.random.random_range(0..skew.next_power_of_two());
        1 + (bits | self.random.random_range(0..count)) % count
    }

    /// One in a hundred is rolled back.
    fn new_order(&mut self, d: usize, c: usize) -> String {
        let count = self.random.random_range(5..=15);
        let mut lines: Vec<(usize, usize)> = Vec::new();
        while lines.len() < count {
            let item = self.non_uniform(self.scale.items / 16, self.scale.items);
            if lines.iter().all(|line| line.0 != item) {
                lines.push((item, self.random.random_range(1..=10)));
            }
        }
        let ending = if self.random.random_ratio(1, 100) {
            "ROLLBACK"
        } else {
            self.orders += 1;
            self.undelivered[d - 1] += 1;
            self.units_sold += lines.iter().map(|line| line.1).sum::<usize>();
            "COMMIT"
        };
        let row = |(n, (item, quantity)): (u8, _)| format!("({n},{item},{quantity})");
        let lines = (1..).zip(lines).map(row).collect::<Vec<_>>().join(",");
        let o = format!("(SELECT d_next_o_id FROM district WHERE d_id = {d})");
        format!(
            "BEGIN; \
             SELECT w_tax, d_tax, c_discount FROM warehouse, district, customer \
               WHERE d_id = {d} AND c_d_id = {d} AND c_id = {c}; \
             INSERT INTO orders VALUES ({d}, {o}, {c}, NULL, {count}); \
             INSERT INTO new_order VALUES ({d}, {o}); \
             INSERT INTO order_line \
               SELECT {d}, {o}, column1, i_id, column3, column3 * i_price, 0, zeroblob(24) \
               FROM (VALUES {lines}) CROSS JOIN item WHERE i_id = column2; \
             UPDATE stock SET s_ytd = s_ytd + ol_quantity, s_order_cnt = s_order_cnt + 1, \
                 s_quantity = s_quantity - ol_quantity + 91 * (s_quantity < ol_quantity + 10) \
               FROM order_line WHERE ol_d_id = {d} AND ol_o_id = {o} AND s_i_id = ol_i_id; \
             UPDATE district SET d_next_o_id = d_next_o_id + 1 WHERE d_id = {d}; \
             {ending};\n"
        )
    }

    fn payment(&mut self, d: usize, c: usize) -> String {
        let cents = self.random.random_range(100..=500_000);
        self.cents_paid += cents;
        format!(
            "BEGIN; \
             UPDATE warehouse SET w_ytd = w_ytd + {cents}; \
             UPDATE district SET d_ytd = d_ytd + {cents} WHERE d_id = {d}; \
             UPDATE customer SET c_balance = c_balance - {cents}, \
                 c_ytd_payment = c_ytd_payment + {cents}, c_payment_cnt = c_payment_cnt + 1 \
               WHERE c_d_id = {d} AND c_id = {c}; \
             INSERT INTO history VALUES ({d}, {c}, {cents}, zeroblob(24)); \
             COMMIT;\n"
        )
    }

    /// Delivers each district's oldest order.
    fn delivery(&mut self) -> String {
        self.undelivered = self.undelivered.map(|orders| orders.saturating_sub(1));
        let carrier = self.random.random_range(1..=10);
        let oldest =
            "SELECT d_id, (SELECT min(no_o_id) FROM new_order WHERE no_d_id = d_id) FROM district";
        format!(
            "BEGIN; \
             UPDATE orders SET o_carrier_id = {carrier} WHERE (o_d_id, o_id) IN ({oldest}); \
             UPDATE order_line SET ol_delivered = 1 WHERE (ol_d_id, ol_o_id) IN ({oldest}); \
             UPDATE customer SET c_delivery_cnt = c_delivery_cnt + 1, c_balance = c_balance + \
                 (SELECT sum(ol_amount) FROM order_line WHERE ol_d_id = c_d_id \
                   AND ol_o_id = (SELECT min(no_o_id) FROM new_order WHERE no_d_id = c_d_id)) \
               WHERE (c_d_id, c_id) IN \
                 (SELECT o_d_id, o_c_id FROM orders WHERE (o_d_id, o_id) IN ({oldest})); \
             DELETE FROM new_order WHERE (no_d_id, no_o_id) IN ({oldest}); \
             COMMIT;\n"
        )
    }

    /// The rows that [`AUDIT`] must give.
    fn books(&self) -> impl Iterator<Item = String> {
        let totals = [
            ("orders", self.orders),
            ("undelivered orders", self.undelivered.iter().sum()),
            ("units sold", self.units_sold),
            ("cents paid", self.cents_paid),
        ];
        let rows = CONDITIONS.map(|name| (name, 0)).into_iter().chain(totals);
        rows.map(|(name, number)| format!("{name}|{number}"))
    }

    /// Verifies the answer to [`AUDIT`].
    pub fn check(&self, answer: &str) -> Result<()> {
        let mut rows = answer.lines();
        for expected in self.books() {
            let row = rows.next().unwrap_or_default();
            ensure!(row == expected, "the audit gave `{row}` instead of `{expected}`");
        }
        Ok(())
    }
}

fn order_status(d: usize, c: usize) -> String {
    format!(
        "SELECT c_balance, ol_i_id, ol_quantity, ol_amount, ol_delivered FROM customer, order_line \
         WHERE c_d_id = {d} AND c_id = {c} AND ol_d_id = {d} \
           AND ol_o_id = (SELECT max(o_id) FROM orders WHERE o_d_id = {d} AND o_c_id = {c});\n"
    )
}

/// Counts the items of the last 20 orders that are running out.
fn stock_level(d: usize, threshold: usize) -> String {
    format!(
        "SELECT count(DISTINCT s_i_id) FROM district CROSS JOIN order_line CROSS JOIN stock \
         WHERE d_id = {d} AND ol_d_id = {d} AND ol_o_id >= d_next_o_id - 20 \
           AND s_i_id = ol_i_id AND s_quantity < {threshold};\n"
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::workload::Setting;

    fn after(transactions: usize) -> (Terminal, String) {
        let scale = Scale { items: 100, customers: 30, orders: 30 };
        let mut terminal = Terminal::new(scale, Setting::new(1, None).random);
        let sql = (0..transactions).map(|_| terminal.transaction()).collect();
        (terminal, sql)
    }

    #[test]
    fn the_books_count_only_committed_orders() {
        let (terminal, sql) = after(2000);
        let (placed, undone) =
            (sql.matches("INTO orders").count(), sql.matches("ROLLBACK").count());
        assert!((850..950).contains(&placed) && undone > 0, "{placed} {undone}");
        assert_eq!(terminal.orders, 300 + placed - undone);
    }

    #[test]
    fn any_wrong_or_missing_row_of_the_audit_is_rejected() {
        let (terminal, _) = after(50);
        let rows: Vec<_> = terminal.books().collect();
        assert_eq!(rows.len(), AUDIT.matches("\nSELECT '").count());
        terminal.check(&rows.join("\n")).unwrap();
        for index in 0..rows.len() {
            let mut wrong = rows.clone();
            wrong[index].push('1');
            assert!(terminal.check(&wrong.join("\n")).is_err());
            assert!(terminal.check(&rows[..index].join("\n")).is_err());
        }
    }
}
